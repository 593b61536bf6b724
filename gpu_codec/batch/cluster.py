"""A Dask cluster as the driver sees it: so many slots, and a way to run a task in one."""

import logging
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm import get_address_host, get_address_host_port
from distributed.utils import silence_logging_cmgr

from gpu_codec.batch.errors import ClusterError
from gpu_codec.batch.identity import codec_version
from gpu_codec.errors import CodecWarning

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 600
"""How long a run waits while its cluster has no workers."""

_CENSUS_SECONDS = 1


class Cluster:
    def __init__(self, client: Client) -> None:
        self._client, self._address = client, client.scheduler.address
        self._executor = client.get_executor(pure=False)
        self._task = _envelope()
        self._counted = self._staffed = time.monotonic()
        self._hosts = self._census()
        self._is_waiting = False

    @property
    def slots(self) -> int:
        """How many tasks the workers can run at once."""
        return self._hosts.total()

    @property
    def sharers(self) -> int:
        """The most that run on one host."""
        return max(self._hosts.values(), default=1)

    def refresh(self) -> None:
        """Follow workers as they come and go. Raises if the cluster is of no more use."""
        now = time.monotonic()
        if now - self._counted < _CENSUS_SECONDS:
            return
        self._counted, self._hosts = now, self._census()
        if self.slots:
            self._staffed, self._is_waiting = now, False
        elif now - self._staffed > PATIENCE_SECONDS:
            raise ClusterError(f"{self._address} has had no workers for {PATIENCE_SECONDS} s")
        elif now - self._staffed > 5 * _CENSUS_SECONDS and not self._is_waiting:
            self._is_waiting = True
            warnings.warn(f"waiting for workers to join {self._address}", CodecWarning, 2)

    def check_workers(self, check: Callable[..., None], *arguments: Any) -> None:
        """Wait for a worker. Then run `check` on each, and raise what the first to fail says."""
        while not self.slots:
            time.sleep(0.1)
            self.refresh()
        answers = self._client.run(self._task, *_sealed(check, arguments), on_error="ignore")
        causes = [f"{address}: {cause}" for address, (_, cause) in answers.items() if cause]
        if causes:
            others = f" ({len(causes) - 1} more workers failed too)" if len(causes) > 1 else ""
            raise ClusterError(causes[0] + others)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._executor.submit(self._task, *_sealed(work, arguments))

    def outcome(self, future: Future[Any]) -> tuple[Any, str | None]:
        """A finished task's result, or else the cause of its failure."""
        try:
            result, cause = future.result()
        except KilledWorker as error:
            return None, (
                f"{error.allowed_failures + 1} workers died while encoding it. "
                "If they ran out of memory, use fewer workers"
            )
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        return (None, cause) if cause else (pickle.loads(result), None)

    def _census(self) -> Counter[str]:
        if self._client.status != "running":
            raise self._lost()
        hosts: Counter[str] = Counter()
        try:
            for address, threads in self._client.nthreads().items():
                hosts[get_address_host(address)] += threads
        except OSError as error:
            raise self._lost() from error
        return hosts

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"lost the scheduler at {self._address}. Run again: finished takes are kept"
        )


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    try:
        get_address_host_port(address)
    except ValueError:
        raise ClusterError(f"{address!r} is not an address such as tcp://head:8786") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(f"no Dask scheduler answers at {address}: {error}") from None
    # Dask logs pages of traceback for a lost scheduler, which `Cluster` reports in a line.
    with silence_logging_cmgr(logging.CRITICAL), client:
        yield client


def _sealed(work: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, bytes]:
    return codec_version(), pickle.dumps((work, arguments))


def _envelope() -> Callable[[str, bytes], tuple[bytes | None, str | None]]:
    """The one function that Dask runs.

    Being local, it travels as code and not by name. So the scheduler needs no codec, and a worker
    with none, or with another, can say so before it opens the task.
    """

    def transcode(version: str, sealed: bytes) -> tuple[bytes | None, str | None]:
        import pickle
        import socket

        worker = f"the worker on {socket.gethostname()}"
        try:
            from gpu_codec.batch.errors import cause_of
            from gpu_codec.batch.identity import codec_version
        except ImportError as error:
            return None, f"{worker} cannot import gpu-codec ({error}). Install version {version}"
        if codec_version() != version:
            return None, (
                f"{worker} has gpu-codec version {codec_version()}, but the driver has {version}. "
                "Install the same on both, and restart the worker"
            )
        try:
            work, arguments = pickle.loads(sealed)
            return pickle.dumps(work(*arguments)), None
        except Exception as error:
            return None, cause_of(error)

    return transcode
