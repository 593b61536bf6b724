"""What a test can watch and change on the emulated device."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import cupy

from tests.emulator import library

ORDERS = ("forward", "reverse", "shuffled")


@dataclass(frozen=True)
class Call:
    """One thing that the host asked of the device."""

    kind: str  # launch, wait, allocate, free, upload, download, copy, memset, record, stream_wait
    name: str  # a launch's kernel; what a wait is for: "device", "stream", "event" or "copy"
    device: int
    stream: int  # `Stream.ptr`; 0 is the default stream
    nbytes: int
    pinned: bool  # the host side of a transfer, or the memory allocated or freed
    event: int  # `Event.ptr`, of a record, a stream_wait or a wait


def _parse_call(line):
    kind, name, *numbers = line.split("\t")
    device, stream, nbytes, pinned, event = map(int, numbers)
    return Call(kind, name, device, stream, nbytes, bool(pinned), event)


def _calls_of(kind):
    return property(lambda activity: activity.of(kind))


@dataclass
class Activity:
    """The calls of all threads during a `with` block, in order. Filled in when the block ends."""

    calls: list[Call] = field(default_factory=list)

    launches = _calls_of("launch")
    waits = _calls_of("wait")  # of the host
    stream_waits = _calls_of("stream_wait")  # of a stream, for an event
    uploads = _calls_of("upload")
    downloads = _calls_of("download")

    def of(self, *kinds):
        return [call for call in self.calls if call.kind in kinds]

    @property
    def kernels(self):
        return [call.name for call in self.launches]

    @property
    def allocations(self):
        """Of device memory."""
        return [call for call in self.of("allocate") if not call.pinned]

    @property
    def bytes_uploaded(self):
        return sum(call.nbytes for call in self.uploads)

    @property
    def bytes_downloaded(self):
        return sum(call.nbytes for call in self.downloads)

    @property
    def streams(self):
        """Those that were given work."""
        return {call.stream for call in self.of("launch", "upload", "download", "copy", "memset")}


class Emulator:
    def __init__(self):
        self._device = library.load()

    @property
    def live_allocations(self):
        return self._device.emulator_live_allocations()

    @property
    def live_bytes(self):
        return self._device.emulator_live_bytes()

    @contextmanager
    def watch(self):
        activity = Activity()
        offset = self._device.emulator_begin_watch()
        try:
            yield activity
        finally:
            log = self._device.emulator_end_watch(offset).decode()
            activity.calls.extend(map(_parse_call, log.splitlines()))

    @contextmanager
    def order(self, order, seed=0):
        """Runs the blocks of a grid, and the threads of a block, in one of `ORDERS`."""
        previous = self._device.emulator_set_order(ORDERS.index(order), seed)
        try:
            yield
        finally:
            self._device.emulator_set_order(previous, seed)

    @contextmanager
    def lagging(self):
        """Does no work until something waits for it, so that a missing wait gives a wrong result.

        Arrays come from a pool as they do on a GPU, as freeing memory would wait for everything.
        """
        self._device.emulator_set_lagging(True)
        try:
            with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
                yield
        finally:
            fault = self._device.emulator_set_lagging(False).decode()
        assert not fault, fault

    @contextmanager
    def memory_limit(self, spare_bytes):
        """Leaves the device `spare_bytes` beyond what is allocated now."""
        previous = self._device.emulator_limit_memory(self.live_bytes + spare_bytes)
        try:
            yield
        finally:
            self._device.emulator_limit_memory(previous)
