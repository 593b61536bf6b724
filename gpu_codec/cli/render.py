"""`gpu-codec render`."""

import re
from pathlib import Path
from typing import Any

import click

from gpu_codec.cli import common
from gpu_codec.cli.common import counted, note
from gpu_codec.cli.decode import _parse_span

up_option = click.option(
    "--up",
    type=click.Choice(["x", "y", "z", "-x", "-y", "-z"], case_sensitive=False),
    default="y",
    show_default=True,
    help="The axis that points up.",
)


def _size(_: click.Context, __: click.Parameter, text: str | None) -> int | tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,9})(?:x(\d{1,9}))?", text)):
        raise click.BadParameter(f"{text!r} is not a size such as 800 or 1280x720")
    return (int(match[1]), int(match[2])) if match[2] else int(match[1])


def _center(_: click.Context, __: click.Parameter, text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not two fractions such as 0.5,0.1") from None
    return x, y


def _color(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    from PIL import ImageColor

    try:
        return None if text is None else ImageColor.getrgb(text)[:3]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a color such as white or #202428") from None


@click.command()
@click.argument("source", metavar="IN.dpc")
@click.option("-o", "--output", required=True, metavar="OUT.png|.gif", help="The picture to write.")
@click.option(
    "--frames",
    "--frame",
    "span",
    metavar="A[:B]",
    help="One frame, or A up to B.  [default: 0 for a PNG, all for a GIF]",
)
@click.option(
    "--size",
    callback=_size,
    metavar="N|WxH",
    help="Pixels; N is the longer side.  [default: 800 for a PNG, 400 for a GIF]",
)
@click.option("--azimuth", default=0.0, help="Degrees around the subject; 180 is from behind.")
@click.option("--elevation", default=0.0, help="Degrees above the subject.")
@up_option
@click.option("--zoom", default=1.0, help="Magnify by this much.")
@click.option(
    "--center",
    default="0.5,0.5",
    callback=_center,
    metavar="X,Y",
    help="Where to zoom, in fractions of the whole picture from its top left.",
)
@click.option("--lit", is_flag=True, help="Light colored frames too, which shows their shape.")
@click.option("--background", callback=_color, metavar="COLOR", help="A name, or #rrggbb.")
@common.options(common.backend_option, common.force_option, common.limits_option)
def render(
    source: str,
    output: str,
    span: str | None,
    size: int | tuple[int, int] | None,
    background: tuple[int, int, int] | None,
    lit: bool,
    backend: str,
    force: bool,
    no_limits: bool,
    **angles: Any,
) -> None:
    """Draw a frame as a PNG, or a clip as a GIF. Needs no GPU and no browser."""
    from gpu_codec import viewer

    suffix = Path(output).suffix.lower()
    if suffix not in (".png", ".gif"):
        raise click.BadParameter(f"{output} must end in .png or .gif", param_hint="-o")
    background = background or viewer.BACKGROUND
    is_movie = suffix == ".gif"
    view = viewer.View((400 if is_movie else 800) if size is None else size, **angles)
    with common.open_seekable(source, backend, no_limits) as clip:
        if not len(clip):
            raise click.ClickException(f"{clip.name} has no frames")
        start, stop = _parse_span(span or (":" if is_movie else "0"), clip)
        chosen = range(len(clip))[start:stop]
        if not is_movie and len(chosen) > 1:
            raise click.UsageError("a PNG holds one frame; choose one, or write a .gif")
        with common.whole_output(output, force) as file:
            camera = viewer.Camera.framing((clip[at].to_host().vertices for at in chosen), view)
            pictures, times = [], []
            for frame in common.progress((clip[at] for at in chosen), "drawing", len(chosen)):
                pictures.append(viewer.render(frame, camera, background=background, lit=lit))
                times.append(frame.timestamp or 0.0)
            if is_movie:
                viewer.save_gif(pictures, times, file)
            else:
                pictures[0].save(file, "PNG")
    note(f"{output}: {counted(len(chosen), 'frame')}, {camera.width} x {camera.height} pixels")
