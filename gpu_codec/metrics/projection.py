"""Projection distortion: both clouds as seen from the six faces of the cube."""

import numpy as np

from cpu_fallback.interface import MAX_DEPTH
from gpu_codec.metrics.scale import Errors, color_errors, squared_sums
from gpu_codec.metrics.voxels import VoxelCloud

GRAY = 128


def projection_errors(source: VoxelCloud, decoded: VoxelCloud, depth: int) -> Errors:
    """The mean over six pictures of 2**depth pixels squared.

    Only covered pixels are held, so any depth fits in memory, and a subject that has left the cube
    still counts.
    """
    assert source.colors is not None and decoded.colors is not None
    source_cells, decoded_cells = source.cells(), decoded.cells()
    total = np.zeros(3)
    for axis in range(3):
        source_pixels, source_sides = _seen(source_cells, axis)
        decoded_pixels, decoded_sides = _seen(decoded_cells, axis)
        match = np.searchsorted(source_pixels, decoded_pixels).clip(max=len(source_pixels) - 1)
        shared = source_pixels[match] == decoded_pixels
        for source_voxels, decoded_voxels in zip(source_sides, decoded_sides, strict=True):
            picture, other = (
                source.colors[source_voxels] - GRAY,
                decoded.colors[decoded_voxels] - GRAY,
            )
            picture[match[shared]] -= other[shared]
            total += squared_sums(picture) + squared_sums(other[~shared])
    return color_errors(total / (6 * 4**depth))


def _seen(cells: np.ndarray, axis: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The covered pixels, rising, and the voxel that each shows from below and from above."""
    keys = np.zeros(len(cells), np.int64)
    for column in (axis - 2, axis - 1, axis):
        keys <<= MAX_DEPTH
        keys |= cells[:, column]
    order = np.argsort(keys)
    pixels = keys[order] >> MAX_DEPTH
    firsts = np.flatnonzero(np.diff(pixels, prepend=-1))
    return pixels[firsts], (order[firsts], order[np.append(firsts[1:], 0) - 1])
