"""`gpu-codec encode`."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import click

from gpu_codec.bitstream.key_header import NO_LIMITS
from gpu_codec.cli import common
from gpu_codec.cli.common import counted, note, si
from gpu_codec.cli.settings import reading_options, settings_from, settings_options
from gpu_codec.clip import Writer
from gpu_codec.encoder import Encoder
from gpu_codec.errors import FrameError
from gpu_codec.frame import Frame
from gpu_codec.settings import Settings
from gpu_codec.takes import Recipe, open_take


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="OUT.dpc",
    help="The file to write, or - for standard output.",
)
@settings_options
@reading_options
@common.options(
    common.backend_option,
    common.threads_option,
    common.force_option,
    common.limits_option,
    common.stats_option,
)
def encode(
    inputs: tuple[str, ...], output: str, backend: str, force: bool, stats: bool, **chosen: Any
) -> None:
    """Compress a sequence of meshes or point clouds.

    INPUT is a folder, a glob, a pattern such as f%04d.obj, or files: OBJ, PLY, glTF, GLB or Draco.
    It may also be a .dpc file, whose voxels, frame rate, timestamps and metadata are kept.
    """
    recipe = recipe_from(**chosen)
    with common.stage_report(stats):
        take = open_take(inputs, recipe)
        tally = write_take(
            take.frames(backend),
            [take.place(index) for index in range(take.count)],
            output,
            take.settings,
            backend,
            force,
            take.writer,
        )
    if not recipe.track and tally["unpredictable"] > max(take.count // 2, 1):
        note(
            "note: these frames share no mesh, so each is a key frame. --track would fit one mesh "
            "and follow it: slower and not exact, but smaller for dense clouds and studio meshes. "
            "It does not pay for sparse clouds or raw depth-camera meshes"
        )


def recipe_from(
    upsample: int | None,
    no_color: bool,
    allow_outside: bool,
    track: bool,
    tolerance: float | None,
    no_limits: bool,
    **chosen: Any,
) -> Recipe:
    """The values of `reading_options`, `limits_option` and `settings_options`."""
    return Recipe(
        settings_from(**chosen),
        upsample,
        not no_color,
        allow_outside,
        track,
        tolerance,
        keep_fps=chosen["fps"] is None,
        limits=NO_LIMITS if no_limits else None,
    )


def write_take(
    frames: Iterable[Frame],
    names: Sequence[Path | str],
    output: str | Path,
    settings: Settings,
    backend: str,
    force: bool,
    writer: Callable[[BinaryIO, str], Writer] | None = None,
) -> Counter[str]:
    """Encode with a progress bar, and close with a line of size, rate and speed."""
    started = time.perf_counter()
    tally: Counter[str] = Counter()

    def counting() -> Iterator[Frame]:
        for frame in frames:
            tally["points"] += len(frame.vertices)
            yield frame

    with (
        common.whole_output(output, force) as file,
        writer(file, backend)
        if writer
        else Writer(file, "w", Encoder(settings, backend), None) as out,
    ):
        last_shape = None
        try:
            for packet in common.progress(
                out.encoder.encode_all(counting()), "encoding", len(names)
            ):
                out.write_packet(packet)
                tally.update(packet.sizes, frames=1, keys=packet.keyframe)
                if header := packet.header:
                    shape = (header.vertices, header.faces)
                    tally["unpredictable"] += header.faces is None or shape != last_shape
                    last_shape = shape
        except FrameError as error:
            raise FrameError(f"{names[tally['frames']]}: {error}") from None
    encoder, seconds = out.encoder, time.perf_counter() - started
    if encoder.lattice and encoder.lattice.is_integer:
        note(
            "note: the coordinates are integers, so the voxels are that grid "
            "and they come back exactly"
        )
    if encoder.merged_points:
        note(
            f"note: {encoder.merged_points:,} of {counted(tally['points'], 'point')} shared a "
            "voxel with another and were averaged; a greater --depth keeps more of them apart"
        )
    note(
        f"{output}: {counted(tally['frames'], 'frame')} ({tally['keys']} key), "
        f"{si(out.size, 'B')} ({100 * tally['color'] / out.size:.0f} % color), "
        f"{si(8 * out.size * settings.fps / tally['frames'], 'bit/s')} at {settings.fps:g} fps; "
        f"encoded at {tally['frames'] / seconds:.1f} frames/s on {encoder.backend}"
    )
    return tally
