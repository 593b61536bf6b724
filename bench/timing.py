"""Stopwatches, and the machine that they ran on."""

import gc
import platform
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_codec.backend import core_count, cuda_devices
from gpu_codec.profiling import record_stages


class Run(NamedTuple):
    """One pass over a clip, in milliseconds."""

    frames: np.ndarray
    stages: list[dict[str, float]]
    results: list[Any]

    @property
    def mean(self) -> float:
        return float(self.frames.mean())

    def stage_means(self, frames: slice) -> dict[str, float]:
        chosen = self.stages[frames]
        names = dict.fromkeys(name for stages in chosen for name in stages)
        return {name: sum(stages.get(name, 0) for stages in chosen) / len(chosen) for name in names}


def time_each(work: Callable[[Any], Any], items: Iterable[Any]) -> Run:
    times, stages, results = [], [], []
    for item in items:
        with record_stages() as seconds:
            start = time.perf_counter()
            results.append(work(item))
            times.append(time.perf_counter() - start)
        stages.append({name: 1000 * spent for name, spent in seconds.items()})
    return Run(1000 * np.array(times), stages, results)


def race(passes: Mapping[str, Callable[[], Run]], rounds: int) -> dict[str, Run]:
    """Each pass's median run. They take turns, so that a busy spell slows them all alike."""
    runs: dict[str, list[Run]] = {name: [] for name in passes}
    for _ in range(rounds):
        for name, run in passes.items():
            gc.collect()
            runs[name].append(run())
    return {
        name: sorted(each, key=lambda run: run.mean)[rounds // 2] for name, each in runs.items()
    }


def peak_megabytes() -> float:
    """The most that this process has had resident."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage starts from the peak of the parent process
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def hardware() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": models[0] if models else platform.processor() or platform.machine(),
        "cores": core_count(),
        "gpus": cuda_devices(),
        "system": f"{platform.system()}, Python {platform.python_version()}",
    }
