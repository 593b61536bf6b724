"""Host work that runs side by side: the slices of a packet, whose coders release the GIL."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, Generic, TypeVar

from gpu_codec.backend import core_count

T = TypeVar("T")


class Job(Generic[T]):
    """Work that a spare thread may take up. If none has, whoever needs the result does it."""

    def __init__(self, work: Callable[[], T], pool: ThreadPoolExecutor | None) -> None:
        self._work: Callable[[], T] | None = work
        # The context tells a profiler which frame the work is for.
        self._future: Future[T] | None = pool.submit(copy_context().run, work) if pool else None

    def result(self) -> T:
        if self._work is not None and (self._future is None or self._future.cancel()):
            value = self._work()
            self._future = Future()
            self._future.set_result(value)
        assert self._future is not None
        self._work = None  # it may hold a whole group's buffers
        return self._future.result()


class Threads:
    """`count` includes the caller's own, so with 1 no thread is ever started."""

    def __init__(self, count: int | None) -> None:
        self.count = count or core_count()
        self._pool = ThreadPoolExecutor(self.count - 1, "gpu-codec") if self.count > 1 else None

    def start(self, work: Callable[[], T]) -> Job[T]:
        return Job(work, self._pool)

    def run(self, first: Callable[[], Any], *others: Callable[[], Any]) -> list[Any]:
        """The results of all the calls. The caller makes the first: put the longest there."""
        jobs = [self.start(work) for work in others]
        return [first(), *reversed([job.result() for job in reversed(jobs)])]
