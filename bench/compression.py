"""Sizes beside the paper's codec, Draco, x264 and x265. They repeat exactly on any machine."""

import warnings
from collections.abc import Iterator

import click

import gpu_codec
from bench import clips, peers
from gpu_codec import Frame

Row = tuple[str, str, str]
PAPER_COLOR_STEPS = (8, 16, 32)
MAIN_COLOR_STEPS = (7, 11, 16, 24, 36, 54)
MOTION_STEPS = (0.5, 1, 2, 4)
MAIN_MOTION_STEPS = (0.35, 0.5, 1, 2, 4, 6)
QPS = (24, 30, 36)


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
        curve = [
            clips.color_point([cloud], color_step=step, **grid) for step in (5, *MAIN_COLOR_STEPS)
        ]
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
    click.echo("| `main` | Against | Bits |\n|---|---|---|")
    for rows in (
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
