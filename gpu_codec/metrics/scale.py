"""Squared errors as fractions of their peak, and those in decibels."""

import math

import numpy as np

from cpu_fallback.reference.color import YUV_OF_RGB

LOSSLESS = 999.99
"""The decibels of an error of zero, since JSON has no infinity."""

COLOR_CHANNELS = ("y", "u", "v")

Errors = dict[str, float]
"""Squared errors of "geometry" over 3 W**2, and of "y", "u" and "v" over 255**2."""

_YUV_OF_RGB = YUV_OF_RGB / 2**14 / 255


def geometry_error(squared_voxels: float, depth: int) -> Errors:
    return {"geometry": float(squared_voxels) / (3 * 4**depth)}


def color_errors(squares: np.ndarray) -> Errors:
    return dict(zip(COLOR_CHANNELS, squares.tolist(), strict=True))


def to_yuv(differences: np.ndarray) -> np.ndarray:
    """(3, N) in units of the peak, of (N, 3) differences in RGB levels."""
    return _YUV_OF_RGB.T @ differences.T


def squared_sums(differences: np.ndarray) -> np.ndarray:
    """(3,): the sum of squares of each row of `to_yuv`."""
    yuv = to_yuv(differences)
    return np.einsum("cn,cn->c", yuv, yuv)


def decibels(error: float) -> float:
    return -10 * math.log10(error) if error > 0 else LOSSLESS
