"""The options that say how to read and encode a take, for `encode` and `batch` alike."""

import re
from typing import Any

import click

from gpu_codec.cli.common import options
from gpu_codec.settings import DEFAULT_QUALITY, Settings


def _bitrate(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if not (
        match := re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) ?([kmg]?)(?:bps|bit/s)?", text.lower())
    ):
        raise click.BadParameter(f"{text!r} is not a rate such as 2500000, 2500k or 2.5M")
    return float(match[1]) * 1000 ** " kmg".index(match[2] or " ")


settings_options = options(
    click.option(
        "-q",
        "--quality",
        type=float,
        help=f"1 (smallest) to 10 (closest): picks the steps and the color depth.  "
        f"[default: {DEFAULT_QUALITY}]",
    ),
    click.option(
        "--bitrate",
        callback=_bitrate,
        metavar="RATE",
        help="Bits per second to hold, such as 2.5M.",
    ),
    click.option(
        "--profile",
        type=click.Choice(["main", "baseline"]),
        help="baseline is the paper's codec.  [default: main]",
    ),
    click.option("--depth", type=int, help="The scene is 2^DEPTH voxels across.  [default: 10]"),
    click.option(
        "--voxel-size", type=float, help="The size of a voxel in your units, in place of --depth."
    ),
    click.option(
        "--bounds",
        type=float,
        nargs=6,
        metavar="LOW HIGH",
        help="The box that --depth divides: x y z x y z.  [default: the first frame's]",
    ),
    click.option("--color-depth", type=int, help="As --depth, for color."),
    click.option(
        "--color-step",
        type=float,
        help="Quantizer step in 8-bit levels. Giving a step turns the default quality off.",
    ),
    click.option("--key-color-step", type=float, help="The same for key frames."),
    click.option("--motion-step", type=float, help="Quantizer step in voxels."),
    click.option(
        "--gof", type=int, help="Frames from one regular key frame to the next.  [default: 30]"
    ),
    click.option("--fps", type=float, help="Frames per second.  [default: 30]"),
    click.option(
        "--keep-order", is_flag=True, help="Keep the order of vertices, faces and corners."
    ),
)

reading_options = options(
    click.option(
        "--upsample",
        type=int,
        metavar="U",
        help="Color samples along a face's edge.  [default: what keeps the texture's detail]",
    ),
    click.option("--no-color", is_flag=True, help="Code geometry alone."),
    click.option(
        "--allow-outside",
        is_flag=True,
        help="Let files use textures and buffers outside the input's folder.",
    ),
    click.option(
        "--track",
        is_flag=True,
        help="Fit one mesh to points or untracked meshes, and follow it over time.",
    ),
    click.option(
        "--tolerance", type=float, help="With --track: the error, in voxels, at which to fit anew."
    ),
)


def settings_from(quality: float | None, **given: Any) -> Settings:
    """`Settings` from the values of `settings_options`, and any other setting."""
    given = {name: value for name, value in given.items() if value is not None}
    if "bounds" in given:
        given["bounds"] = (given["bounds"][:3], given["bounds"][3:])
    is_manual = (
        given.keys() & {"color_step", "motion_step", "bitrate"}
        or given.get("profile") == "baseline"
    )
    if quality is None and is_manual:
        return Settings(**given)
    return Settings.for_quality(DEFAULT_QUALITY if quality is None else quality, **given)
