"""The conditions that every figure is measured under, and the measures themselves.

A clip is a capture's first frames, scaled together into the unit cube, and coded as one group at
depth 10.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

import gpu_codec
from bench.captures import capture, data_folder
from cpu_fallback.reference.color import YUV_OF_RGB
from cpu_fallback.reference.morton import morton_cells
from cpu_fallback.reference.refine import barycentric_grid
from cpu_fallback.reference.voxelize import voxel_sums, voxelize_samples
from gpu_codec import Frame, Permutation, Settings
from gpu_codec.demo import demo_frames

DEPTH = 10
FRAMES = 25
UPSAMPLE = 6
GENERATED = "generated"


def default_clip() -> str:
    return "liam" if data_folder() else GENERATED


def source(name: str) -> Path:
    return Path(name) if "/" in name or "\\" in name else capture(name)


def load(name: str, count: int = FRAMES, upsample: int = UPSAMPLE) -> list[Frame]:
    """`name` is a capture, a path, or "generated" for a clip of liam's size."""
    if name == GENERATED:
        frames = list(demo_frames(count, rings=408, texture_size=1024, upsample=upsample))
    else:
        frames = list(gpu_codec.read_frames(source(name), upsample)[:count])
    low = np.min([frame.vertices.min(axis=0) for frame in frames], axis=0).astype(np.float64)
    side = (np.max([frame.vertices.max(axis=0) for frame in frames], axis=0) - low).max()
    for frame in frames:
        frame.vertices = ((frame.vertices - low) / (side * (1 + 1e-6))).astype(np.float32)
    return frames


def sampled(frames: Sequence[Frame]) -> list[Frame]:
    """The frames with their textures turned into colors, as a rig would hand them over."""
    return [frame.to_host() for frame in frames]


def settings(**chosen: Any) -> Settings:
    return Settings(**{"depth": DEPTH, "bounds": ((0, 0, 0), (1, 1, 1))} | chosen)


def voxel_cloud(frame: Frame) -> Frame:
    """The voxels that a frame's samples fall in, at integer coordinates, with their mean colors."""
    corners = (frame.vertices * (1 << DEPTH)).astype(np.int32)
    codes, starts, order = voxelize_samples(
        corners, frame.faces, frame.upsample or UPSAMPLE, 0, DEPTH
    )
    colors = None
    if frame.has_colors:
        sums = voxel_sums(frame.colors.reshape(-1, 3), starts, order)
        colors = np.rint(sums / np.diff(starts)[:, None]).astype(np.uint8)
    return Frame(morton_cells(codes).astype(np.float32), None, colors)


def in_decoded_order(colors: np.ndarray, upsample: int, permutation: Permutation) -> np.ndarray:
    """A source frame's colors, with its faces and corners ordered as the decoder's are."""
    grid = barycentric_grid(upsample)
    number = {tuple(weights): sample for sample, weights in enumerate(grid)}
    turned = np.array(
        [[number[tuple(row)] for row in np.roll(grid, turn, axis=1)] for turn in range(3)]
    )
    samples = permutation.faces[:, None] * len(grid) + turned[permutation.first_corners]
    return colors.reshape(-1, 3).take(samples, axis=0)


def yuv_errors(source: np.ndarray, decoded: np.ndarray) -> np.ndarray:
    """The mean squared error of Y, U and V."""
    difference = (source.reshape(-1, 3).astype(np.float32) - decoded.reshape(-1, 3)).astype(
        np.float64
    )
    matrix = YUV_OF_RGB / 2**14
    return np.diag(matrix.T @ (difference.T @ difference) @ matrix) / len(difference)


def color_psnr(errors: Sequence[np.ndarray]) -> float:
    """(6 Y + U + V) / 8, from each frame's `yuv_errors`."""
    return float(10 * np.log10(255**2 / np.mean(errors, axis=0)) @ [6, 1, 1] / 8)


Curve = Sequence[tuple[float, float]]
"""Points of (kbit per frame, dB)."""


def bd_rate(curve: Curve, reference: Curve) -> float:
    """The Bjøntegaard change in bits at equal PSNR, in percent: PCHIP over the shared range."""
    fits, ends = [], []
    for points in curve, reference:
        rates, decibels = np.array(sorted(points, key=lambda point: point[1])).T
        fits.append(PchipInterpolator(decibels, np.log(rates)))
        ends.append(decibels[[0, -1]])
    low, high = max(end[0] for end in ends), min(end[1] for end in ends)
    mean = (fits[0].integrate(low, high) - fits[1].integrate(low, high)) / (high - low)
    return float(100 * np.expm1(mean))


def color_point(frames: Sequence[Frame], **chosen: Any) -> tuple[float, float]:
    """Color's bits and PSNR, over all frames and all of the source's samples."""
    encoder, decoder = gpu_codec.Encoder(settings(**chosen), "native"), gpu_codec.Decoder("native")
    bits, errors = 0, []
    for frame in frames:
        packet = encoder.encode(frame)
        source = frame.colors
        if packet.permutation and frame.upsample:
            source = in_decoded_order(source, frame.upsample, packet.permutation)
        bits += 8 * packet.sizes["color"]
        errors.append(yuv_errors(source, decoder.decode(packet).colors))
    return bits / len(frames) / 1000, color_psnr(errors)


def motion_point(
    frames: Sequence[Frame], headers: bool = True, **chosen: Any
) -> tuple[float, float]:
    """Geometry's bits over the predicted frames; and PSNR over all."""
    encoder, decoder = gpu_codec.Encoder(settings(**chosen), "native"), gpu_codec.Decoder("native")
    bits, errors = [], []
    for frame in frames:
        packet = encoder.encode(Frame(frame.vertices, frame.faces))
        assert packet.permutation is not None
        source = frame.vertices[packet.permutation.vertices].astype(np.float64)
        bits.append(8 * (len(packet) if headers else packet.sizes["geometry"]))
        errors.append(np.mean((source - decoder.decode(packet).vertices) ** 2))
    return float(np.mean(bits[1:]) / 1000), float(-10 * np.log10(np.mean(errors)))
