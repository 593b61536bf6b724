"""`gpu-codec demo`."""

from pathlib import Path

import click

from gpu_codec.cli import common
from gpu_codec.cli.encode import write_take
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
def demo(output: Path, backend: str, force: bool) -> None:
    """Encode a generated clip, decode it, and draw a picture of it."""
    take = output / "demo.dpc"
    names = [f"frame {number}" for number in range(FRAMES)]
    write_take(demo_frames(FRAMES), names, take, Settings.for_quality(), backend, force)
