"""Whether CUDA works here, and what to do if it does not."""


def find_problem(device: int | None) -> str | None:
    """What keeps the backend from running on `device`, or on the current one; None if nothing."""
    try:
        import cupy
    except ImportError:
        return (
            'CuPy is not installed. In the gpu-codec checkout, run pip install ".[cuda13]", '
            'or ".[cuda12]" if nvidia-smi shows CUDA 12'
        )
    try:
        count = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        return f"no NVIDIA GPU with a working driver was found ({error}). Install the driver, and check nvidia-smi"
    if (device or 0) >= count:
        return f"there is no device {device or 0}: CUDA sees {count}"
    return None
