"""What the commands share: options, progress, messages, and output that is whole or absent."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import click

from gpu_codec import clip
from gpu_codec.bitstream.key_header import NO_LIMITS
from gpu_codec.profiling import record_stages

T = TypeVar("T")
Decorator = Callable[[Any], Any]

STANDARD_STREAM = "-"


def options(*each: Decorator) -> Decorator:
    """Several options as one decorator, listed in this order."""

    def decorate(command: Any) -> Any:
        for option in reversed(each):
            command = option(command)
        return command

    return decorate


backend_option = click.option(
    "--backend",
    default="auto",
    show_default=True,
    metavar="NAME",
    help="auto, cuda, cuda:N, native or numpy.",
)
threads_option = click.option(
    "--threads", type=click.IntRange(1, 1024), help="CPU threads.  [default: one for each core]"
)
force_option = click.option(
    "-f", "--force", "--overwrite", is_flag=True, help="Replace existing output."
)
limits_option = click.option(
    "--no-limits", is_flag=True, help="Trust the file, however large the frames it claims."
)
stats_option = click.option("--stats", is_flag=True, help="Print the time spent in each stage.")


def note(message: str) -> None:
    """Messages go to standard error, which leaves standard output to data."""
    print(message, file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Iterate, with a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield from items
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn(label),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=total)
        for item in items:
            yield item
            bar.advance(task)


def si(value: float, unit: str) -> str:
    """Such as "2.41 MB". Prefixes are powers of 1000."""
    for prefix in ("", "k", "M", "G"):
        if value < 999.5 or prefix == "G":
            break
        value /= 1000
    return f"{value:.3g} {prefix}{unit}" if value < 999.5 else f"{value:.0f} {prefix}{unit}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def open_clip(
    name: str, backend: str = "auto", no_limits: bool = False, threads: int | None = None
) -> clip.Clip:
    """The .dpc file called `name`, or standard input for "-"."""
    source = sys.stdin.buffer if name == STANDARD_STREAM else name
    return clip.open(
        source, backend=backend, limits=NO_LIMITS if no_limits else None, threads=threads
    )


def refuse_to_replace(paths: Iterable[Path], force: bool) -> None:
    for path in paths:
        if os.path.lexists(path) and not force:
            raise click.ClickException(f"{path} exists; pass --force to replace it")


@contextmanager
def whole_output(name: str | Path, force: bool) -> Iterator[BinaryIO]:
    """A file that takes its name only if the block succeeds. A pipe is written directly."""
    path = Path(name)
    if name == STANDARD_STREAM:
        if sys.stdout.isatty():
            raise click.ClickException("standard output is a terminal; redirect it, or name a file")
        yield sys.stdout.buffer
    elif path.is_dir():
        raise click.ClickException(f"{path} is a folder; name a file")
    elif path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
    else:
        refuse_to_replace([path], force)
        path = path.resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name[:100]}.{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                yield file
            refuse_to_replace([path], force)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def stage_report(is_wanted: bool) -> Iterator[None]:
    """Print the time of each stage in the block, for `--stats`."""
    with record_stages() as seconds:
        yield
    if is_wanted:
        note("Host time by stage. Stages nest, and run side by side, so they do not add up.")
        for name, total in sorted(seconds.items(), key=lambda item: -item[1]):
            note(f"  {name:<18}{total * 1000:10.1f} ms")


def open_seekable(name: str, backend: str, no_limits: bool) -> clip.Clip:
    """As `open_clip`, for commands that go back and forth in the file."""
    opened = open_clip(name, backend, no_limits)
    if not opened.is_seekable:
        opened.close()
        raise click.ClickException(f"{opened.name} is a pipe; save it to a file first")
    return opened
