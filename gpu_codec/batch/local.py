"""A Dask cluster on this machine, on loopback only.

Workers are plain child processes and not Dask's nannies, which import the caller's main script
again, change its environment, take its Ctrl-C, and set a malloc threshold that slows each frame.
"""

import importlib.util
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from gpu_codec.backend import VARIABLE, load_backend
from gpu_codec.batch.errors import ClusterError
from gpu_codec.errors import BackendError

LOOPBACK = "127.0.0.1"
WORKER_MEMORY = 1 << 30
"""By default, no more CPU workers start than there are this many bytes free for."""

_GPUS = "CUDA_VISIBLE_DEVICES"
_MOST_FALSE_STARTS = 3
# No web pages, and none of the sampling and history that feed them.
_QUIET = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.log-length": 1,
    "distributed.admin.low-level-log-length": 0,
    "distributed.diagnostics.computations.max-history": 0,
    "distributed.diagnostics.nvml": False,
}

# The first argument is the driver's module path. Standard input closes when the driver dies.
_WORKER = f"""
import asyncio, os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
path, scheduler, folder = sys.argv[1:]
sys.path[:] = path.split(os.pathsep)
import dask
dask.config.set({_QUIET | {"logging.distributed": "error"}!r})
import gpu_codec.batch.tasks
from distributed import Worker

async def serve():
    async with Worker(
        scheduler, host="{LOOPBACK}", dashboard=False, dashboard_address="{LOOPBACK}:0",
        nthreads=1, memory_limit=0, local_directory=folder, death_timeout=60,
    ) as worker:
        await worker.finished()

asyncio.run(serve())
"""


class Layout(NamedTuple):
    environments: list[dict[str, str]]  # what each worker's adds to the driver's
    threads: int


def lay_out(backend: str, workers: int | None, threads: int | None, tasks: int) -> Layout:
    """One worker for each GPU, or else for each `threads` cores; no more than there are `tasks`."""
    if backend == "auto":
        backend = os.environ.get(VARIABLE) or "auto"
    kind, _, device = backend.partition(":")
    gpus = visible_gpus() if kind in ("auto", "cuda") else []
    if device.isdecimal():
        gpus = gpus[int(device) :][:1]
    if gpus and (device.isdecimal() or backend == kind):
        count = workers or min(len(gpus), tasks)
        each = [{_GPUS: gpus[index % len(gpus)], VARIABLE: kind} for index in range(count)]
    else:
        name = "native" if backend == "auto" else backend
        if load_backend(name, 1).name == "cuda":  # as a rule this raises, with the cause
            raise BackendError("a new process finds no GPU, so the workers would not")
        room = psutil.virtual_memory().available // WORKER_MEMORY
        count = workers or max(min(CPU_COUNT // (threads or 1), room, tasks), 1)
        each = [{VARIABLE: name}] * count
    return Layout(each, threads or max(CPU_COUNT // count, 1))


def visible_gpus() -> list[str]:
    """How to name each usable GPU to a worker."""
    count, named = _count_gpus(), os.environ.get(_GPUS)
    names = named.split(",") if named else map(str, range(count))
    return [name.strip() for name in names][:count]


def _count_gpus() -> int:
    """A child asks, since a context in the driver would take memory from a worker's GPU."""
    if importlib.util.find_spec("cupy") is None:
        return 0
    ask = (
        "import sys; sys.path[:] = sys.argv[1:]; "
        "from gpu_codec.backend import cuda_devices; print(len(cuda_devices()))"
    )
    answer = subprocess.run([sys.executable, "-c", ask, *sys.path], capture_output=True).stdout
    return int(answer.split()[-1]) if answer else 0


@contextmanager
def local_client(layout: Layout) -> Iterator[Client]:
    """A client of a cluster whose workers are all up. Leaving kills them at once."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_QUIET))
        folder = stack.enter_context(TemporaryDirectory(prefix="gpu-codec-"))
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp",
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        workers = [
            stack.enter_context(_kept_alive(cluster.scheduler_address, Path(folder), environment))
            for environment in layout.environments
        ]
        while len(client.nthreads()) < len(workers):
            if any(worker.deaths >= _MOST_FALSE_STARTS for worker in workers):
                raise ClusterError("a worker does not start; its own messages are above")
            time.sleep(0.02)
        yield client


class _Worker:
    """A worker process, started again whenever it dies."""

    def __init__(self, scheduler: str, folder: Path, environment: dict[str, str]) -> None:
        self.deaths = 0
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
        self._command = [sys.executable, "-c", _WORKER, path, scheduler, str(folder)]
        one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
        self._environment = os.environ | one_thread | environment
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._process = self._spawn()
        threading.Thread(target=self._watch, name="gpu-codec-worker", daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()
            with self._process:
                self._process.kill()

    def _spawn(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            self._command,
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is the driver's to act on
        )

    def _watch(self) -> None:
        while True:
            self._process.wait()
            self.deaths += 1
            self._stopped.wait(0.1)
            with self._lock:
                if self._stopped.is_set():
                    return
                with self._process:
                    self._process = self._spawn()


@contextmanager
def _kept_alive(scheduler: str, folder: Path, environment: dict[str, str]) -> Iterator[_Worker]:
    worker = _Worker(scheduler, folder, environment)
    try:
        yield worker
    finally:
        worker.stop()
