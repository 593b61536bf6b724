"""One backend's stream on one GPU: launches, transfers, and their order with the caller's work."""

import weakref
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np

from cpu_fallback.interface import Array
from cpu_fallback.ranges import stage
from cuda_kernels.compiler import load_kernel

THREADS = 256
"""In a tile: kThreads in launch.cuh."""

RING_SLOTS = 16
SLOT_BYTES = 1 << 20

_OUT_OF_MEMORY = 2  # the status in both the runtime and the driver
_CUDA_ERRORS = (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError)


def tile_count(threads: int) -> int:
    return -(-threads // THREADS)


def pinned_bytes(count: int) -> np.ndarray:
    """Host memory that a transfer can use while the host goes on."""
    return np.frombuffer(cupy.cuda.alloc_pinned_memory(max(count, 1)), np.uint8, count)


class _Queue:
    """A stream, and the ring of pinned slots through which it uploads."""

    def __init__(self) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        slots = pinned_bytes(RING_SLOTS * SLOT_BYTES).reshape(RING_SLOTS, -1)
        self._ring = deque((slot, cupy.cuda.Event(disable_timing=True)) for slot in slots)

    def upload(self, source: np.ndarray, target: cupy.cuda.MemoryPointer) -> None:
        """Done with the bytes of `source` on return. Waits only if the ring is full."""
        for start in range(0, len(source), SLOT_BYTES):
            part = source[start : start + SLOT_BYTES]
            slot, emptied = self._ring[0]
            self._ring.rotate(-1)
            if not emptied.done:
                with stage("wait for device"):
                    emptied.synchronize()
            slot[: len(part)] = part
            (target + start).copy_from_host_async(slot.ctypes.data, len(part), self.stream)
            emptied.record(self.stream)


# Queues outlive their backends, for later ones on the same GPU to take. CuPy's pool hands freed
# memory only to the stream that allocated it, and a ring's last uploads may still be in flight.
_idle_queues: dict[int, deque[_Queue]] = defaultdict(deque)


class Device:
    """For one thread at a time. Every other method must be called within `working`."""

    def __init__(self, number: int | None) -> None:
        self.number: int = cupy.cuda.runtime.getDevice() if number is None else number
        self._queue: _Queue | None = None
        self._borrowed: list[Array] = []

    @contextmanager
    def working(self) -> Iterator[None]:
        """Make this GPU and this stream current. On leaving, the caller's arrays are free again."""
        try:
            with cupy.cuda.Device(self.number):
                self._callers_stream = cupy.cuda.get_current_stream()
                self._queue = self._queue or self._take_queue()
                self._stream = self._queue.stream
                self._follows_caller = False
                with self._stream:
                    try:
                        yield
                    finally:
                        if self._borrowed:
                            self.wait()
        except _CUDA_ERRORS as error:
            if error.status != _OUT_OF_MEMORY:
                raise
            raise MemoryError(str(error)) from error

    def launch(self, name: str, threads: int, *arguments: Any) -> None:
        """Run a kernel on at least `threads` threads. A Python int is passed as an int32."""
        if threads:
            typed = tuple(np.int32(each) if isinstance(each, int) else each for each in arguments)
            load_kernel(name, self.number)((tile_count(threads),), (THREADS,), typed)

    def scan(self, counts: Array, totals: Array) -> None:
        """Each row of `counts` to its exclusive running sums, in place."""
        self.launch("scan_rows", len(counts) * THREADS, counts, counts.shape[1], totals)

    def clear(self, array: Array) -> Array:
        array.data.memset_async(0, array.nbytes, self._stream)
        return array

    def copy(self, source: Array, target: Array) -> Array:
        """Both are contiguous."""
        target.data.copy_from_device_async(source.data, source.nbytes, self._stream)
        return target

    def upload(self, array: np.ndarray, target: Array = None) -> Array:
        """Into a new array, or into a contiguous `target` of the same shape and type."""
        assert self._queue is not None
        with stage("upload"):
            if target is None:
                target = cupy.empty(array.shape, array.dtype)
            self._queue.upload(np.ascontiguousarray(array).reshape(-1).view(np.uint8), target.data)
            return target

    def download(self, *arrays: Array) -> list[np.ndarray]:
        """Copies of contiguous arrays, for one wait."""
        copies = [pinned_bytes(array.nbytes) for array in arrays]
        for array, copy in zip(arrays, copies, strict=True):
            self.start_download(array, copy)
        self.wait()
        return [
            copy.view(array.dtype).reshape(array.shape)
            for array, copy in zip(arrays, copies, strict=True)
        ]

    def start_download(self, array: Array, pinned: np.ndarray) -> None:
        """Fill `pinned` from the start of `array`, by the next `wait`."""
        array.data.copy_to_host_async(pinned.ctypes.data, pinned.nbytes, self._stream)

    def wait(self) -> None:
        with stage("wait for device"):
            self._stream.synchronize()
        self._borrowed.clear()

    def borrow(self, array: Array) -> Array:
        """One of the caller's arrays, for kernels to read until the next `wait`."""
        if isinstance(array, np.ndarray):
            array = self.upload(array)
        elif array.device.id != self.number:
            array = self._from_peer(array)
        elif not self._follows_caller:
            self._stream.wait_event(self._callers_stream.record())
            self._follows_caller = True
        self._borrowed.append(array)
        return array

    @contextmanager
    def results(self, *layouts: tuple[tuple[int, ...], type]) -> Iterator[list[Array]]:
        """Fresh arrays of the given shapes and types, to fill here for the caller's stream.

        They are allocated on that stream, so that the pool reuses them only behind the caller's
        reads. For the same reason its earlier work may still be using the memory.
        """
        with self._callers_stream:
            arrays = [cupy.empty(shape, dtype) for shape, dtype in layouts]
        self._stream.wait_event(self._callers_stream.record())
        try:
            yield arrays
        finally:
            self._callers_stream.wait_event(self._stream.record())

    def _from_peer(self, array: Array) -> Array:
        with cupy.cuda.Device(array.device.id):
            source = cupy.ascontiguousarray(array)
            ready = cupy.cuda.get_current_stream().record()
        self._borrowed.append(source)
        self._stream.wait_event(ready)
        return self.copy(source, cupy.empty(source.shape, source.dtype))

    def _take_queue(self) -> _Queue:
        idle = _idle_queues[self.number]
        try:
            queue = idle.pop()
        except IndexError:
            queue = _Queue()
        weakref.finalize(self, idle.append, queue)
        return queue
