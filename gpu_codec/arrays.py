"""Arrays from any library, seen as NumPy on the host or CuPy on a device, with no copy."""

from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from gpu_codec.errors import FrameError, require

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

_DLPACK_HOST_DEVICES = (1, 3)  # kDLCPU and kDLCUDAHost


def adopt(array: Any, name: str) -> Array:
    """View `array` where it lives. CuPy's current stream is ordered after a device producer."""
    if isinstance(array, np.ndarray):
        return np.asarray(array)
    if on_device(array):
        return array
    try:
        if hasattr(array, "__dlpack__"):
            if getattr(array, "requires_grad", False):
                array = array.detach()  # PyTorch refuses to export a tensor of a graph
            on_host = array.__dlpack_device__()[0] in _DLPACK_HOST_DEVICES
            return (np if on_host else _cupy()).from_dlpack(array)
        if hasattr(array, "__cuda_array_interface__"):
            return _cupy().asarray(array)
        return np.asarray(array)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise FrameError(f"{name} cannot be read as an array: {error}") from error


def on_device(array: Any) -> bool:
    """Whether `array` is CuPy's. Does not import CuPy."""
    return type(array).__module__.partition(".")[0] == "cupy"


def to_host(array: Array) -> Any:
    """The NumPy form of `array`; None stays None."""
    return array.get() if on_device(array) else array


def namespace(*arrays: Array) -> ModuleType:
    """CuPy if any of `arrays` is on a device, else NumPy."""
    return _cupy() if any(map(on_device, arrays)) else np


def _cupy() -> ModuleType:
    return require("cupy", "cuda13", "An array on a GPU")
