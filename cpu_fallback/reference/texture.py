"""Bilinear sampling of a texture at every color sample, in integers."""

import numpy as np

from cpu_fallback.interface import WRAPS
from cpu_fallback.reference.refine import barycentric_grid

UV_ONE = 1 << 32
UV_LIMIT = 1 << 20  # tiles; further out, coordinates are clamped
UV_MARGIN = 1 << 16  # this close to 0..1 is a rounding error, and does not wrap to the far side


def sample_texture(
    uvs: np.ndarray, uv_faces: np.ndarray, image: np.ndarray, wrap: tuple[int, int], upsample: int
) -> np.ndarray:
    """(F, S, 3) uint8. `wrap` indexes WRAPS."""
    fixed = np.floor(uvs.astype(np.float64).clip(-UV_LIMIT, UV_LIMIT) * UV_ONE).astype(np.int64)
    corners = fixed[uv_faces]
    strides = (corners[:, 1:] - corners[:, :1]) // upsample
    at = corners[:, :1] + barycentric_grid(upsample)[:, 1:] @ strides
    left, right, across = _taps(_wrapped(at[..., 0], wrap[0]), image.shape[1])
    top, bottom, down = _taps(UV_ONE - _wrapped(at[..., 1], wrap[1]), image.shape[0])
    upper = image[top, left] * (256 - across) + image[top, right] * across
    lower = image[bottom, left] * (256 - across) + image[bottom, right] * across
    return ((upper * (256 - down) + lower * down + (1 << 15)) >> 16).astype(np.uint8)


def _wrapped(at: np.ndarray, wrap: int) -> np.ndarray:
    if WRAPS[wrap] == "mirror":
        return UV_ONE - np.abs(at % (2 * UV_ONE) - UV_ONE)
    if WRAPS[wrap] == "repeat":
        at = np.where((at < -UV_MARGIN) | (at > UV_ONE + UV_MARGIN), at % UV_ONE, at)
    return at.clip(0, UV_ONE)


def _taps(at: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two texels around each coordinate, and the second one's weight out of 256."""
    position = ((at * size >> 24) - 128).clip(0, (size - 1) << 8)
    first = position >> 8
    return first, np.minimum(first + 1, size - 1), (position & 255)[..., None].astype(np.int32)
