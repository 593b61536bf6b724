"""A generated capture, for demos, tests and benchmarks: a painted knot that sways and breathes."""

from collections.abc import Iterator

import numpy as np

from gpu_codec.frame import Frame

_TURN = 2 * np.pi


def demo_frames(
    count: int = 30, rings: int = 240, texture_size: int = 512, upsample: int | None = None
) -> Iterator[Frame]:
    """Tracked, textured frames of rings**2 / 3 faces, a little over a meter across."""
    sides = max(rings // 6, 3)
    ring, side = np.mgrid[:rings, :sides].reshape(2, -1)
    corners = np.array([[(0, 0), (0, 1), (1, 1)], [(0, 0), (1, 1), (1, 0)]])
    rows = (ring[:, None, None] + corners[..., 0]).reshape(-1, 3)
    columns = (side[:, None, None] + corners[..., 1]).reshape(-1, 3)
    faces = rows % rings * sides + columns % sides
    uvs = np.mgrid[: rings + 1, : sides + 1].reshape(2, -1).T / [rings, sides]
    paint = _paint(texture_size)
    for number in range(count):
        seconds = number / 30
        vertices = _knot(ring / rings * _TURN, side / sides * _TURN, seconds).astype(np.float32)
        texture = _lit(paint, seconds)
        yield Frame.from_texture(
            vertices, faces, uvs, texture, rows * (sides + 1) + columns, upsample
        )


def _knot(along: np.ndarray, around: np.ndarray, seconds: float) -> np.ndarray:
    def spine(at: np.ndarray) -> np.ndarray:
        reach = 0.36 + 0.16 * np.cos(3 * at) + 0.02 * np.sin(2 * at + _TURN * seconds)
        height = 0.17 * np.sin(3 * at) + 0.04 * np.sin(at - _TURN * seconds)
        return np.stack([reach * np.sin(2 * at), reach * np.cos(2 * at), height], axis=1)

    def unit(vectors: np.ndarray) -> np.ndarray:
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    center = spine(along)
    forward = unit(spine(along + 1e-4) - center)
    outward = unit(np.cross(forward, [0, 0, 1]))
    upward = np.cross(forward, outward)
    radius = (
        0.08 + 0.008 * np.sin(9 * along - _TURN * seconds) + 0.003 * np.cos(5 * around + 6 * along)
    )
    return center + radius[:, None] * (
        np.cos(around)[:, None] * outward + np.sin(around)[:, None] * upward
    )


def _paint(size: int) -> np.ndarray:
    """Bands of color, a braid of light lines, and a grain like cloth's."""
    around, along = np.mgrid[:size, :size] / size * _TURN
    hues = 140 + 85 * np.cos(2 * along[..., None] + [0.0, 2.0, 4.0])
    strands = np.maximum(np.cos(24 * along + 3 * around), np.cos(24 * along - 3 * around))
    braid = ((strands - 0.93) * 30).clip(0, 1)[..., None]
    grain = np.random.default_rng(0).integers(-9, 10, (size, size, 1))
    return (hues * (1 - braid) + [245, 240, 225] * braid + grain).astype(np.float32)


def _lit(paint: np.ndarray, seconds: float) -> np.ndarray:
    """A glow travels along the knot, so that color changes too."""
    along = np.arange(len(paint), dtype=np.float32) / len(paint) * _TURN
    glow = 0.88 + 0.12 * np.cos(3 * along - _TURN * seconds)
    return (paint * glow[:, None]).clip(0, 255).astype(np.uint8)
