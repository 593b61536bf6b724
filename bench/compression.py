"""Sizes beside the paper's codec, Draco, x264 and x265. They repeat exactly on any machine."""

import warnings
from collections.abc import Iterator
from functools import partial

import click
import numpy as np

import gpu_codec
from bench import clips, peers
from gpu_codec import Frame

Row = tuple[str, str, str]
Point = tuple[float, float]
PAPER_COLOR_STEPS = (8, 16, 32)
MAIN_COLOR_STEPS = (3, 4.5, 7, 11, 16, 24, 36, 54)  # wide enough to span each reference
MOTION_STEPS = (0.5, 1, 2, 4)
MAIN_MOTION_STEPS = (0.35, 0.5, 1, 2, 4, 6)
QPS = (24, 30, 36)

# By step: kbit a frame and PSNR of the paper's algorithms, transcribed in float64, with no headers.
PAPER = {
    ("liam", "color"): {
        4: (918.2, 44.24), 8: (445.0, 42.35), 16: (173.7, 40.08), 32: (59.5, 37.84),
        64: (19.1, 35.65),
    },
    ("liam", "motion"): {0.5: (119.2, 76.54), 1: (65.5, 71.41), 2: (15.5, 68.58), 4: (5.1, 66.87)},
    ("samba", "motion"): {0.5: (81.9, 76.53), 1: (59.7, 71.01), 2: (40.8, 65.34), 4: (25.8, 60.03)},
}  # fmt: skip


def baseline_and_paper(name: str, part: str) -> dict[float, tuple[Point, Point]]:
    frames = clips.load(name)
    measure = clips.color_point if part == "color" else partial(clips.motion_point, headers=False)
    return {
        step: (measure(frames, profile="baseline", **{f"{part}_step": step}), point)
        for step, point in PAPER[name, part].items()
    }


def baseline_rows() -> Iterator[Row]:
    for name, part in PAPER:
        ours, paper = np.array(list(baseline_and_paper(name, part).values())).transpose(1, 2, 0)
        rates, decibels = 100 * (ours[0] / paper[0] - 1), np.abs(ours[1] - paper[1])
        yield (
            f"`baseline` {part} of `{name}`, step by step",
            "the paper",
            f"{_percent(rates.min())} to {_percent(rates.max())}, within {decibels.max():.2f} dB",
        )


def color_rows(name: str) -> Iterator[Row]:
    frames = clips.load(name)
    paper = [
        clips.color_point(frames, profile="baseline", color_step=step) for step in PAPER_COLOR_STEPS
    ]
    references = {"the paper": paper} | {
        codec: [peers.video_point(frames, codec, qp) for qp in QPS] for codec in ("x264", "x265")
    }
    for depth in (10, 11):
        curve = [
            clips.color_point(frames, color_depth=depth, color_step=step)
            for step in MAIN_COLOR_STEPS
        ]
        for peer, reference in references.items():
            yield (
                f"Color of `{name}`, `color_depth={depth}`",
                peer,
                _percent(clips.bd_rate(curve, reference)),
            )


def motion_rows(name: str) -> Iterator[Row]:
    frames = clips.load(name)
    paper = [
        clips.motion_point(frames, profile="baseline", motion_step=step) for step in MOTION_STEPS
    ]
    curve = [clips.motion_point(frames, motion_step=step) for step in MAIN_MOTION_STEPS]
    yield f"Predicted geometry of `{name}`", "the paper", _percent(clips.bd_rate(curve, paper))


def key_rows(name: str) -> Iterator[Row]:
    frame = peers.welded(clips.load(name)[0])
    ours, draco = len(_key_packet(frame)), len(peers.draco_mesh(frame))
    yield (
        f"Key geometry of `{name}`, {ours * 8 / 1000:.0f} kbit",
        "Draco level 7",
        _percent(100 * (ours / draco - 1)),
    )


def cloud_rows(name: str, upsample: int) -> Iterator[Row]:
    frame = clips.load(name, upsample=upsample)[0]
    frame.upsample = upsample
    cloud = clips.voxel_cloud(frame)
    grid = {"depth": None, "bounds": None}
    ours, paper = (
        len(_key_packet(Frame(cloud.vertices), profile=profile, **grid))
        for profile in ("main", "baseline")
    )
    what = f"`{name}` as {len(cloud.vertices) / 1000:.0f} k points"
    yield (
        f"Geometry of {what}, {8 * ours / len(cloud.vertices):.2f} bits each",
        "the paper",
        _percent(100 * (ours / paper - 1)),
    )
    if cloud.has_colors:
        curve = [clips.color_point([cloud], color_step=step, **grid) for step in MAIN_COLOR_STEPS]
        reference = [
            clips.color_point([cloud], profile="baseline", color_step=step, **grid)
            for step in PAPER_COLOR_STEPS
        ]
        yield f"Color of {what}", "the paper", _percent(clips.bd_rate(curve, reference))


def _key_packet(frame: Frame, **chosen: object) -> gpu_codec.Packet:
    return gpu_codec.Encoder(clips.settings(**chosen), "native").encode(frame)


def _percent(change: float) -> str:
    return f"{change:+.1f} %"


@click.command()
def main() -> None:
    """Print the table of sizes in docs/benchmarks.md. Needs the real captures."""
    warnings.simplefilter("ignore", gpu_codec.CodecWarning)
    click.echo("| What | Against | Bits |\n|---|---|---|")
    for rows in (
        baseline_rows(),
        color_rows("liam"),
        *map(motion_rows, ("liam", "samba")),
        *map(key_rows, ("liam", "samba", "basketball", "neilson")),
        cloud_rows("liam", 6),
        cloud_rows("samba", 16),
        cloud_rows("basketball", 12),
    ):
        for row in rows:
            click.echo(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
