"""Arrays from any library, seen as NumPy on the host or CuPy on a device, with no copy."""

from contextlib import AbstractContextManager, nullcontext
from types import ModuleType, SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from gpu_codec.errors import FrameError, require

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

_DLPACK_HOST_DEVICES = (1, 3)  # kDLCPU and kDLCUDAHost


class Producers:
    """The streams that were current when device arrays were handed over.

    A frame may be made in one thread, or under one stream, and read in another.
    """

    def __init__(self) -> None:
        self._streams: dict[tuple[int, int], Any] = {}

    def note(self, *arrays: Array) -> None:
        for device in {array.device.id for array in arrays if on_device(array)}:
            stream = _cupy().cuda.get_current_stream(device)
            self._streams[device, stream.ptr] = stream

    def follow(self) -> None:
        """Order the streams that are current now after those."""
        for (device, handle), producer in self._streams.items():
            current = _cupy().cuda.get_current_stream(device)
            if current.ptr != handle:
                with _cupy().cuda.Device(device):
                    current.wait_event(producer.record())

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Producers, ()  # a stream means nothing to another process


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
            return _from_interface(array)
        return np.asarray(array)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise FrameError(f"{name} cannot be read as an array: {error}") from error


def on_device(array: Any) -> bool:
    """Whether `array` is CuPy's. Does not import CuPy."""
    return type(array).__module__.partition(".")[0] == "cupy"


def to_host(array: Array) -> Any:
    """The NumPy form of `array`; None stays None."""
    with device_of(array):
        return array.get() if on_device(array) else array


def device_of(*arrays: Array) -> AbstractContextManager[Any]:
    """Makes the GPU of the first device array current, as CuPy's routines need it to be."""
    return next((array.device for array in arrays if on_device(array)), nullcontext())


def namespace(*arrays: Array) -> ModuleType:
    """CuPy if any of `arrays` is on a device, else NumPy."""
    return _cupy() if any(map(on_device, arrays)) else np


def _from_interface(array: Any) -> Array:
    """Left to itself, CuPy would block on the producer's stream, and copy to the current GPU."""
    cupy, interface = _cupy(), dict(array.__cuda_array_interface__)
    producer, address = interface.pop("stream", None), interface["data"][0]
    runtime = cupy.cuda.runtime
    with cupy.cuda.Device(runtime.pointerGetAttributes(address).device if address else None):
        if producer:
            written = cupy.cuda.Event(disable_timing=True)
            runtime.eventRecord(written.ptr, producer)
            cupy.cuda.get_current_stream().wait_event(written)
        return cupy.asarray(SimpleNamespace(__cuda_array_interface__=interface, owner=array))


def _cupy() -> ModuleType:
    return require("cupy", "cuda13", "An array on a GPU")
