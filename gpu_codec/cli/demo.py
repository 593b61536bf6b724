"""`gpu-codec demo`."""

from pathlib import Path

import click

from gpu_codec.cli import common
from gpu_codec.cli.encode import write_take
from gpu_codec.cli.render import render
from gpu_codec.demo import demo_frames
from gpu_codec.settings import Settings

FRAMES = 30


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="gpu-codec-demo",
    show_default=True,
    help="The folder to write to.",
)
@common.options(common.backend_option, common.force_option)
@click.pass_context
def demo(context: click.Context, output: Path, backend: str, force: bool) -> None:
    """Encode a generated clip, decode it, and draw a picture of it."""
    take, picture = output / "demo.dpc", output / "demo.png"
    common.refuse_to_replace([take, picture], force)
    names = [f"frame {number}" for number in range(FRAMES)]
    write_take(demo_frames(FRAMES), names, take, Settings.for_quality(), backend, force)
    context.invoke(
        render,
        source=str(take),
        output=str(picture),
        span=str(FRAMES // 2),
        elevation=20,
        lit=True,
        backend=backend,
        force=force,
        center=(0.5, 0.5),
    )
    common.note(f"Play it with `gpu-codec view {take}`, or look at {picture}")
