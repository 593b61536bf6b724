"""Ranges of work: sent to NVTX, and timed for whoever is recording."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import nvtx

DOMAIN = "gpu_codec"
_COLOR = 0xFF3A86C8  # a number: nvtx imports matplotlib to look up some names

_frame: ContextVar[int | None] = ContextVar("frame", default=None)
_lock = threading.Lock()
_recordings: list[dict[str, float]] = []


@contextmanager
def stage(name: str, frame: int | None = None) -> Iterator[None]:
    """Mark a range of work, with the number of the frame it is for, else of the outer range."""
    outer = _frame.set(_frame.get() if frame is None else frame)
    nvtx.push_range(name, color=_COLOR, domain=DOMAIN, payload=_frame.get())
    start = time.perf_counter()
    try:
        yield
    finally:
        seconds = time.perf_counter() - start
        nvtx.pop_range(DOMAIN)
        _frame.reset(outer)
        with _lock:
            for totals in _recordings:
                totals[name] += seconds


@contextmanager
def record_stages() -> Iterator[dict[str, float]]:
    """Yield a dict that gathers the seconds spent in each stage, over all threads."""
    totals: dict[str, float] = defaultdict(float)
    with _lock:
        _recordings.append(totals)
    try:
        yield totals
    finally:
        with _lock:
            _recordings[:] = [other for other in _recordings if other is not totals]
