"""Whether CUDA works here, and what to do if it does not."""

_INSTALL = (
    'In the gpu-codec checkout, run pip install ".[cuda13]", or ".[cuda12]" if nvidia-smi shows '
    "CUDA 12 or the GPU is older than Turing"
)


def find_problem(device: int | None) -> str | None:
    """What keeps the backend from running on `device`, or on the current one; None if nothing."""
    try:
        import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"does not load ({_gist(error)})"
        return f"CuPy {cause}. {_INSTALL}"
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        return (
            f"no NVIDIA GPU with a working driver was found ({error}). "
            "Install the driver, and check nvidia-smi"
        )
    if (device or 0) >= count:
        return f"there is no device {device or 0}: CUDA sees {count}"
    try:
        _try_compiling(runtime.getDevice() if device is None else device)
    except MemoryError:
        return None  # that may pass, and the frame that meets it says so
    except runtime.CUDARuntimeError as error:
        return f"the GPU cannot be used ({error}). Check nvidia-smi"
    except Exception as error:  # a missing library or header has no one type of error
        return f"NVRTC or its headers are missing or do not fit ({_gist(error)}). {_INSTALL}"
    return None


def _try_compiling(device: int) -> None:
    """Our smallest file, and one of CuPy's own kernels, which need the toolkit's headers too."""
    import cupy

    from cuda_kernels.compiler import load_kernel

    with cupy.cuda.Device(device):
        load_kernel("scan_rows", device)
        cupy.arange(2)


def _gist(error: Exception) -> str:
    """The line of a compiler's log that names the error, or else the first."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return next((line for line in lines if "error" in line), lines[0]).strip()
