"""`gpu-codec decode`."""

import re
import tempfile
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import click

from gpu_codec.backend import core_count
from gpu_codec.cli import common
from gpu_codec.cli.common import counted, note, si
from gpu_codec.clip import Clip
from gpu_codec.frame import Frame

MAX_WRITERS = 8  # each holds a frame and its atlas


@click.command()
@click.argument("source", metavar="IN.dpc")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="DIR",
    help="The folder to fill, or - for PLY or GLB files back to back.",
)
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["obj", "ply", "glb"], case_sensitive=False),
    help="[default: obj for meshes, ply for points]",
)
@click.option(
    "--frames",
    "span",
    default=":",
    metavar="A:B",
    help="Frames A up to but not including B, or the one frame A.",
)
@click.option("--points", is_flag=True, help="Write each mesh's color samples as a point cloud.")
@common.options(
    common.backend_option,
    common.threads_option,
    common.force_option,
    common.limits_option,
    common.stats_option,
)
def decode(
    source: str,
    output: str,
    suffix: str | None,
    span: str,
    points: bool,
    backend: str,
    threads: int | None,
    force: bool,
    no_limits: bool,
    stats: bool,
) -> None:
    """Write the frames of a .dpc file, or of standard input (-), as mesh files."""
    started = time.perf_counter()
    count = size = 0
    with common.stage_report(stats), common.open_clip(source, backend, no_limits, threads) as clip:
        start, stop = _parse_span(span, clip)
        frames = common.progress(
            clip.frames(start, stop),
            "decoding",
            stop - start if clip.is_seekable and stop else None,
        )
        if output == common.STANDARD_STREAM:
            sizes = _stream(frames, suffix or "ply", points)
        else:
            sizes = _fill(
                Path(output),
                frames,
                suffix,
                points,
                force,
                min(threads or core_count(), MAX_WRITERS),
            )
        for written in sizes:
            count, size = count + 1, size + written
    speed = count / (time.perf_counter() - started)
    if clip.lost:
        raise click.ClickException(
            f"{clip.name} is damaged: wrote {counted(count, 'frame')}, and lost {len(clip.lost)}"
        )
    note(
        f"{output}: {counted(count, 'frame')}, {si(size, 'B')}; "
        f"written at {speed:.1f} frames/s on {clip.backend}"
    )


def _parse_span(text: str, clip: Clip) -> tuple[int, int | None]:
    match = re.fullmatch(r"(-?\d+)?(:(-?\d+)?)?", text)
    if not match or not text:
        raise click.BadParameter(f"{text!r} is not A:B or a frame's number", param_hint="--frames")
    start = int(match[1] or 0)
    stop = (int(match[3]) if match[3] else None) if match[2] else start + 1 or None
    if not clip.is_seekable:
        if min(start, stop or 0) < 0:
            raise click.BadParameter("a pipe cannot be counted from its end", param_hint="--frames")
        return start, stop
    chosen = range(len(clip))[start:stop]
    if not chosen and text != ":":
        raise click.ClickException(
            f"--frames {text} chooses none of {clip.name}'s {counted(len(clip), 'frame')}"
        )
    return chosen.start, chosen.stop


def _fill(
    folder: Path,
    frames: Iterable[tuple[int, Frame]],
    suffix: str | None,
    points: bool,
    force: bool,
    threads: int,
) -> Iterator[int]:
    """Write each frame on a thread, as that takes longer than decoding it. Yields sizes."""
    from gpu_codec.formats import files_for, write_frame

    if folder.exists() and not folder.is_dir():
        raise click.ClickException(f"{folder} is not a folder")

    def write(frame: Frame, path: Path) -> int:
        return sum(file.stat().st_size for file in write_frame(frame, path, points=points))

    pending: deque[Future[int]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for index, frame in frames:
            suffix = suffix or ("ply" if points or frame.faces is None else "obj")
            path = folder / f"frame_{index:06}.{suffix}"
            common.refuse_to_replace(files_for(frame, path, points=points), force)
            folder.mkdir(parents=True, exist_ok=True)
            pending.append(pool.submit(write, frame.to_host(), path))
            if len(pending) > threads:
                yield pending.popleft().result()
        yield from (job.result() for job in pending)


def _stream(frames: Iterable[tuple[int, Frame]], suffix: str, points: bool) -> Iterator[int]:
    from gpu_codec.formats import write_frame

    if suffix == "obj":
        raise click.UsageError("OBJ is several files a frame; give -o - a --format of ply or glb")
    with (
        common.whole_output(common.STANDARD_STREAM, force=False) as out,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for _, frame in frames:
            (file,) = write_frame(frame.to_host(), Path(scratch, f"frame.{suffix}"), points=points)
            yield out.write(file.read_bytes())
            out.flush()
