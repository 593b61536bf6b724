"""`gpu-codec batch`."""

import json
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

import gpu_codec
from gpu_codec.batch.report import TakeReport
from gpu_codec.cli import common
from gpu_codec.cli.common import counted, note, si
from gpu_codec.cli.encode import recipe_from
from gpu_codec.cli.settings import reading_options, settings_options

if TYPE_CHECKING:
    from gpu_codec.batch.driver import Progress

LOG_SECONDS = 30
"""In a log, the longest silence while parts are finishing."""


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder to write to.")
@settings_options
@reading_options
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Use this Dask cluster, such as tcp://head:8786.  [default: start one on this machine]",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    help="Local workers.  [default: one for each GPU, or else each core]",
)
@click.option(
    "--threads",
    type=click.IntRange(1, 1024),
    help="CPU threads for each worker.  [default: its share of the cores]",
)
@click.option(
    "-f",
    "--force",
    "--overwrite",
    is_flag=True,
    help="Encode finished takes again, and replace files that came from elsewhere.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each take's report as a line of JSON.")
@common.options(common.backend_option, common.limits_option)
def batch(
    inputs: tuple[str, ...],
    output: str,
    scheduler: str | None,
    workers: int | None,
    force: bool,
    as_json: bool,
    backend: str,
    **chosen: Any,
) -> int:
    """Compress a library of takes, on this machine or a Dask cluster.

    INPUT is a sequence, a .dpc file, a folder tree of either, or a manifest (.txt or .json) that
    lists those. Each take becomes DIR/NAME.dpc, with its report in DIR/NAME.dpc.json. A second run
    skips what is finished. The exit status is 1 if any take failed.
    """
    started = time.perf_counter()
    with _terminating_as_interrupt(), _display() as show:

        def on_progress(progress: "Progress") -> None:
            show(progress)
            if report := progress.report:
                for warning in report.warnings if report.status == "done" else ():
                    note(f"warning: {warning}")
                note(f"[{progress.counts.total()}/{progress.takes}] {_line(report)}")
                if as_json:
                    print(json.dumps(asdict(report)), flush=True)

        reports = gpu_codec.batch(
            inputs,
            output,
            backend=backend,
            scheduler=scheduler,
            workers=workers,
            force=force,
            on_progress=on_progress,
            **vars(recipe_from(**chosen)),
        )
    counts = Counter(report.status for report in reports)
    done = [report for report in reports if report.status == "done"]
    frames, seconds = sum(report.frames for report in done), time.perf_counter() - started
    note(
        f"{output}: {counts['done']} done, {counts['skipped']} skipped, {counts['failed']} failed; "
        f"{counted(frames, 'frame')}, {si(sum(report.bytes for report in done), 'B')} "
        f"in {seconds:.1f} s"
    )
    return 1 if counts["failed"] else 0


def _line(report: TakeReport) -> str:
    if report.status == "failed":
        return f"{report.name}: failed: {report.error}"
    if report.status == "skipped":
        return f"{report.name}: skipped, up to date"
    return (
        f"{report.name}: {counted(report.frames, 'frame')}, {si(report.bytes, 'B')}, "
        f"{report.seconds:.1f} s on {report.backend}"
    )


@contextmanager
def _terminating_as_interrupt() -> Iterator[None]:
    """Job schedulers stop a run with SIGTERM, which should clean up as Ctrl-C does."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _display() -> Iterator[Callable[["Progress"], None]]:
    """A bar on a terminal. In a log, a line at the start and whenever it has been quiet."""
    if not sys.stderr.isatty():
        last = None

        def log(progress: "Progress") -> None:
            nonlocal last
            if last is None:
                takes, slots = counted(progress.takes, "take"), counted(progress.slots, "task")
                note(f"{takes}, {slots} at a time")
            elif not progress.report:
                if time.monotonic() - last < LOG_SECONDS:
                    return
                note(f"{counted(progress.frames, 'frame')} so far")
            last = time.monotonic()

        yield log
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.BarColumn(),
        bars.TextColumn("{task.description}"),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("starting", total=None)

        def draw(progress: "Progress") -> None:
            text = (
                f"{progress.counts.total()}/{progress.takes} takes, "
                f"{progress.counts['failed']} failed, {counted(progress.frames, 'frame')}"
            )
            bar.update(task, description=text, total=progress.takes, completed=progress.position)

        yield draw
