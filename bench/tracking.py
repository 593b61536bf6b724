"""What tracking costs and saves: the tables of docs/tracking.md."""

import io
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import click
import numpy as np

import gpu_codec
from bench import clips
from bench.captures import capture
from gpu_codec import Frame, Settings
from gpu_codec.convert.tracking.geometry import side_lengths
from gpu_codec.metrics.matching import matching_errors
from gpu_codec.metrics.scale import LOSSLESS, Errors, decibels
from gpu_codec.metrics.voxels import voxelize

SIDE = 1 << clips.DEPTH
INTEGERS = ((-0.5,) * 3, (SIDE - 0.5,) * 3)
DECODED_UPSAMPLE = 40  # as in the paper
TRACKED_STEPS = (6, 10, 16, 26)
POINT_STEPS = (10, 16, 26, 42, 68)


class Coded(NamedTuple):
    """An entry for each frame."""

    is_key: np.ndarray
    geometry_bits: np.ndarray  # headers included
    color_bits: np.ndarray
    errors: list[Errors]  # symmetric matching distortion

    def worst_geometry(self) -> float:
        return decibels(max(each["geometry"] for each in self.errors))

    def color_point(self) -> tuple[float, float]:
        """All bits, in kbit per frame, and (6 Y + U + V) / 8 in dB."""
        y, u, v = (decibels(np.mean([each[name] for each in self.errors])) for name in "yuv")
        return float(np.mean(self.geometry_bits + self.color_bits)) / 1000, (6 * y + u + v) / 8


def dense_clouds(name: str, count: int) -> list[Frame]:
    """A clip refined until it has no holes, voxelized, and shuffled."""
    return [_dense_cloud(frame, seed) for seed, frame in enumerate(clips.load(name, count))]


def _dense_cloud(frame: Frame, seed: int) -> Frame:
    """Each face takes a power of two as its U, so that its samples are at most a voxel apart."""
    grid = gpu_codec.Lattice((0.0, 0.0, 0.0), 1 / SIDE, clips.DEPTH).grid(0, (0, 0, 0), clips.DEPTH)
    longest = side_lengths(frame.vertices[frame.faces]).max(axis=1) * SIDE
    powers = np.ceil(np.log2(np.maximum(longest, 16))).astype(int)
    parts = [
        voxelize(_some_faces(frame, powers == power), grid, 1 << power, frame.has_colors)
        for power in np.unique(powers).tolist()
    ]
    _, kept = np.unique(np.concatenate([part.codes for part in parts]), return_index=True)
    kept = np.random.default_rng(seed).permutation(kept)
    cloud = Frame(np.concatenate([part.cells() for part in parts])[kept].astype(np.float32))
    if frame.has_colors:
        cloud.colors = np.rint(np.concatenate([part.colors for part in parts])[kept]).astype("u1")
    return cloud


def _some_faces(frame: Frame, chosen: np.ndarray) -> Frame:
    faces = frame.faces[chosen]
    if frame.texture is None:
        return Frame(frame.vertices, faces, frame.colors[chosen] if frame.has_colors else None)
    uvs, uv_faces, image, wrap = frame.texture
    return Frame.from_texture(frame.vertices, faces, uvs, image, uv_faces[chosen], 1, wrap=wrap)


def coded(frames: Sequence[Frame], clouds: Sequence[Frame], **chosen: Any) -> Coded:
    """Encodes and decodes `frames`, and measures them against `dense_clouds`."""
    encoder = gpu_codec.Encoder(Settings(bounds=INTEGERS, **chosen), "native")
    decoder, rows, errors = gpu_codec.Decoder("native"), [], []
    assert encoder.lattice is not None
    grid = encoder.lattice.grid(0, (-SIDE // 2,) * 3, clips.DEPTH + 1)
    for frame, cloud in zip(frames, clouds, strict=True):
        packet = encoder.encode(frame)
        color = packet.sizes["color"]
        rows.append((packet.keyframe, 8 * (len(packet) - color), 8 * color))
        source, decoded = (
            voxelize(each, grid, DECODED_UPSAMPLE, cloud.has_colors)
            for each in (cloud, decoder.decode(packet))
        )
        errors.append(matching_errors(source, decoded, clips.DEPTH)[()])
    is_key, geometry, color = np.array(rows).T
    return Coded(is_key.astype(bool), geometry, color, errors)


def geometry_rates(result: Coded, clouds: Sequence[Frame]) -> tuple[float, float]:
    """Bits per input point, of key frames and of all frames."""
    rates = result.geometry_bits / [len(cloud.vertices) for cloud in clouds]
    return float(rates[result.is_key].mean()), float(rates.mean())


def _print_row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


def _print_head(*titles: str) -> None:
    click.echo()
    _print_row(*titles)
    click.echo("|---" * len(titles) + "|")


@click.group()
def main() -> None:
    """Print the tables of docs/tracking.md."""
    warnings.simplefilter("ignore", gpu_codec.CodecWarning)


names_argument = click.argument("names", nargs=-1, metavar="[CLIP]...")


@main.command()
@names_argument
@click.option("--frames", "count", default=40, show_default=True)
def geometry(names: tuple[str, ...], count: int) -> None:
    """Distortion and bits of dense clouds, at the default settings."""
    _print_head("Clip", "Points", "Frames (key)", "Worst frame", "Key frames", "All frames")
    for name in names or ("samba", "liam", "basketball"):
        clouds = dense_clouds(name, count)
        shapes = [Frame(each.vertices, each.faces) for each in gpu_codec.track(clouds)]
        result = coded(shapes, [Frame(each.vertices) for each in clouds])
        _print_row(
            f"`{name}`",
            f"{len(clouds[0].vertices) / 1000:.0f} k",
            f"{len(clouds)} ({result.is_key.sum()})",
            f"{result.worst_geometry():.1f} dB",
            *(f"{rate:.3f}" for rate in geometry_rates(result, clouds)),
        )


@main.command()
@click.argument("name", default="liam", metavar="[CLIP]")
@click.option("--frames", "count", default=10, show_default=True)
def color(name: str, count: int) -> None:
    """All bits against color PSNR, tracked and as points."""
    clouds, curves = dense_clouds(name, count), []
    _print_head("Coded as", "`color_step`", "kbit per frame", "Color PSNR")
    for kind, frames, steps in (
        ("tracked", list(gpu_codec.track(clouds)), TRACKED_STEPS),
        ("points", clouds, POINT_STEPS),
    ):
        curves.append([coded(frames, clouds, color_step=step).color_point() for step in steps])
        for step, (kilobits, psnr) in zip(steps, curves[-1], strict=True):
            _print_row(kind, step, f"{kilobits:.0f}", f"{psnr:.2f} dB")
    click.echo(f"\nTracked, at equal PSNR: {clips.bd_rate(*curves):+.1f} % bits")


@main.command()
@names_argument
def captures(names: tuple[str, ...]) -> None:
    """Captures as their rigs gave them, with and without tracking, at the default quality."""
    _print_head("Capture", "Coded", "Frames (key)", "kbit per frame", "Geometry", "Luma")
    for name in names or ("basketball", "figurine", "neilson"):
        source = list(gpu_codec.read_frames(name if "/" in name else capture(name)))
        for kind, frames in ("as it is", source), ("tracked", gpu_codec.track(source)):
            file = io.BytesIO()
            with gpu_codec.open(file, "w", Settings.for_quality()) as out:
                for frame in frames:
                    out.write(frame)
            file.seek(0)
            report = gpu_codec.compare(source, file, ["matching"])
            psnr = report["matching"]
            _print_row(
                f"`{name}`",
                kind,
                f"{len(source)} ({sum(each['keyframe'] for each in report['per_frame'])})",
                f"{8 * out.size / len(source) / 1000:.0f}",
                "exact" if psnr["geometry"] == LOSSLESS else f"{psnr['geometry']:.1f} dB",
                f"{psnr['y']:.1f} dB",
            )


@main.command()
@names_argument
@click.option("--frames", "count", default=8, show_default=True)
@click.option("--threads", default=2, show_default=True)
def speed(names: tuple[str, ...], count: int, threads: int) -> None:
    """Seconds per 500 k points, beside encoding the same points as they are."""
    _print_head(
        "Clip", "First frame", "Followed", "After a cut", "Processor time", "Encoding points"
    )
    for name in names or (
        ("samba", "liam") if clips.default_clip() == "liam" else (clips.GENERATED,)
    ):
        clouds = dense_clouds(name, count)
        # No deformation turns a frame on its side, so this one is followed in vain and then fitted.
        clouds.append(Frame(np.roll(clouds[-1].vertices, 1, axis=1), None, clouds[-1].colors))
        tracked = gpu_codec.track(clouds, threads=threads)
        encoder, seconds = gpu_codec.Encoder(Settings(threads=threads), "native"), []
        for cloud in clouds:
            start, busy = time.perf_counter(), time.process_time()
            next(tracked)
            middle, busy = time.perf_counter(), time.process_time() - busy
            encoder.encode(cloud)
            times = np.array([middle - start, busy, time.perf_counter() - middle])
            seconds.append(times * 500_000 / len(cloud.vertices))
        wall, processor, peer = np.transpose(seconds)
        figures = wall[0], wall[1:-1].mean(), wall[-1], processor.mean(), peer.mean()
        _print_row(f"`{name}`", *(f"{each:.2f}" for each in figures))


if __name__ == "__main__":
    main()
