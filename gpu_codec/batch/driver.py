"""A run: opens takes as slots fall free, and follows each through its tasks.

Dask places the tasks and runs a lost one again. It is handed only as many as it has slots, so
memory does not grow with the library, and no task waits behind a long one while a worker idles.
"""

import math
import os
import shutil
import socket
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import psutil
from distributed import Client

from gpu_codec.batch import tasks
from gpu_codec.batch.cluster import Cluster, remote_client
from gpu_codec.batch.errors import cause_of
from gpu_codec.batch.inputs import Job, find_jobs
from gpu_codec.batch.local import lay_out, local_client
from gpu_codec.batch.report import TakeReport, check_ownership, save_report
from gpu_codec.errors import CodecError, SettingsError
from gpu_codec.takes import Recipe

PARTS_PER_SLOT = 8
"""The last takes of a run are cut this fine, so that the workers finish together."""


@dataclass(frozen=True)
class Progress:
    """Where a run stands."""

    takes: int
    counts: Counter[str]  # of the takes that have ended, by status
    position: float  # those takes, and the share of each open one that is encoded
    frames: int  # encoded in this run
    slots: int
    report: TakeReport | None  # of a take that has just ended


def transcode(
    inputs: Iterable[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    recipe: Recipe,
    *,
    backend: str,
    scheduler: str | Client | None,
    workers: int | None,
    force: bool,
    on_progress: Callable[[Progress], None],
) -> list[TakeReport]:
    """`gpu_codec.batch`, with its imports made."""
    if workers is not None and scheduler is not None:
        raise SettingsError("--workers sizes a local cluster, so it cannot go with --scheduler")
    if workers is not None and workers < 1:
        raise SettingsError(f"--workers must be 1 or more, not {workers}")
    folder = Path(output).expanduser().resolve()
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"{folder} is a file; the output must be a folder")
    jobs = find_jobs(inputs, folder)
    if not jobs:
        return []
    with ExitStack() as stack:
        scratch = stack.enter_context(_scratch_folder(folder))
        if scheduler is None:
            most = sum(_most_parts(job, recipe) for job in jobs)
            layout = lay_out(backend, workers, recipe.settings.threads, most)
            recipe = replace(recipe, settings=replace(recipe.settings, threads=layout.threads))
            backend = "auto"  # each worker's environment says what that means
            scheduler = stack.enter_context(local_client(layout))
        elif isinstance(scheduler, str):
            scheduler = stack.enter_context(remote_client(scheduler))
        cluster = Cluster(scheduler)
        cluster.check_workers(tasks.check_worker, scratch, backend)
        return _Run(jobs, recipe, backend, scratch, force, cluster, on_progress).complete()


def _most_parts(job: Job, recipe: Recipe) -> int:
    if job.problem or not recipe.is_splittable:
        return 1
    return math.ceil((job.frames or 1 << 20) / recipe.settings.gof)


@contextmanager
def _scratch_folder(output: Path) -> Iterator[Path]:
    """A hidden folder beside the outputs. Those of this host's killed runs are cleared away."""
    prefix = f".gpu-codec-{socket.gethostname()}-"
    output.mkdir(parents=True, exist_ok=True)
    for old in output.glob(f"{prefix}*.*"):
        pid = old.stem.removeprefix(prefix)
        if pid.isdecimal() and not psutil.pid_exists(int(pid)):
            shutil.rmtree(old, ignore_errors=True)
    scratch = output / f"{prefix}{os.getpid()}.{uuid.uuid4().hex[:8]}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@dataclass(eq=False)
class _OpenTake:
    number: int
    order: tasks.Order
    plan: tasks.Plan | None = None
    parts: dict[range, tasks.Part] = field(default_factory=dict)
    has_ended: bool = False

    @property
    def encoded(self) -> int:
        return sum(map(len, self.parts))


class _Run:
    def __init__(
        self,
        jobs: list[Job],
        recipe: Recipe,
        backend: str,
        scratch: Path,
        force: bool,
        cluster: Cluster,
        on_progress: Callable[[Progress], None],
    ) -> None:
        self._recipe, self._backend, self._scratch, self._force = recipe, backend, scratch, force
        self._cluster, self._on_progress = cluster, on_progress
        self._total, self._sources = len(jobs), {job.source for job in jobs}
        self._unopened = deque(enumerate(jobs))
        self._open: set[_OpenTake] = set()
        # A part to encode, or None for the take's first or last task.
        self._ready: deque[tuple[_OpenTake, range | None]] = deque()
        self._running: dict[Future[Any], tuple[_OpenTake, range | None]] = {}
        self._reports: dict[int, TakeReport] = {}
        self._counts: Counter[str] = Counter()
        self._frames = 0

    def complete(self) -> list[TakeReport]:
        self._tell(None)
        try:
            while len(self._reports) < self._total:
                self._fill()
                for future in wait(self._running, 0.25, FIRST_COMPLETED).done:
                    self._advance(*self._running.pop(future), *self._cluster.outcome(future))
                self._cluster.refresh()
        finally:
            for future in self._running:
                future.cancel()
        return [self._reports[number] for number in range(self._total)]

    def _fill(self) -> None:
        while len(self._running) < max(self._cluster.slots, 1):
            if self._ready:
                take, part = self._ready.popleft()
                if not take.has_ended:
                    self._running[self._submit(take, part)] = take, part
            elif self._unopened:
                self._open_take(*self._unopened.popleft())
            else:
                return

    def _submit(self, take: _OpenTake, part: range | None) -> Future[Any]:
        cluster, plan = self._cluster, take.plan
        if plan is None:
            ways = math.ceil(PARTS_PER_SLOT * cluster.slots / (len(self._unopened) + 1))
            return cluster.submit(tasks.begin, take.order, max(ways, 1))
        if part is not None:
            return cluster.submit(tasks.encode_part, take.order, plan, part)
        parts = [take.parts[each] for each in plan.parts]
        return cluster.submit(tasks.publish, take.order, plan, parts)

    def _open_take(self, number: int, job: Job) -> None:
        output, scratch = job.output(self._scratch.parent), self._scratch / str(number)
        order = tasks.Order(
            job, self._recipe, self._backend, output, scratch, self._force, self._cluster.sharers
        )
        take = _OpenTake(number, order)
        self._open.add(take)
        try:
            if str(output.resolve()) in self._sources:
                raise CodecError(f"its output, {output}, is an input. Write to another folder")
            if not self._force:
                check_ownership(output, job.source)
        except (CodecError, OSError) as error:
            # The report that is there, if any, is about the file that is there.
            self._end(take, _failure(order, job.problem or cause_of(error)))
            return
        scratch.mkdir()
        if job.problem:
            self._fail(take, job.problem)
        else:
            self._ready.append((take, None))

    def _advance(self, take: _OpenTake, part: range | None, result: Any, cause: str | None) -> None:
        if take.has_ended:
            return  # another of its parts failed
        if cause:
            self._fail(take, cause)
        elif isinstance(result, TakeReport):
            self._frames += result.frames - take.encoded if result.status == "done" else 0
            self._end(take, result)
        elif isinstance(result, tasks.Plan):
            take.plan = result
            self._ready.extend((take, each) for each in result.parts)
        elif take.plan and part:
            take.parts[part] = result
            self._frames += len(part)
            if len(take.parts) == len(take.plan.parts):
                self._ready.appendleft((take, None))
            self._tell(None)

    def _fail(self, take: _OpenTake, cause: str) -> None:
        report = _failure(take.order, cause)
        with suppress(OSError, CodecError):  # the caller has it all the same
            check_ownership(take.order.output, report.input)
            save_report(report, {}, take.order.scratch / "report.part")
        self._end(take, report)

    def _end(self, take: _OpenTake, report: TakeReport) -> None:
        take.has_ended = True
        self._open.remove(take)
        shutil.rmtree(take.order.scratch, ignore_errors=True)
        self._reports[take.number] = report
        self._counts[report.status] += 1
        self._tell(report)

    def _tell(self, report: TakeReport | None) -> None:
        shares = (take.encoded / take.plan.take.count for take in self._open if take.plan)
        position = len(self._reports) + sum(shares)
        self._on_progress(
            Progress(
                self._total,
                self._counts.copy(),
                position,
                self._frames,
                self._cluster.slots,
                report,
            )
        )


def _failure(order: tasks.Order, cause: str) -> TakeReport:
    return TakeReport(order.job.name, order.job.source, str(order.output), "failed", cause)
