"""Projection distortion: both clouds as seen from the six faces of the cube."""

import numpy as np

from cpu_fallback.interface import MAX_DEPTH
from gpu_codec.metrics.dense import point_batches
from gpu_codec.metrics.scale import Errors, color_errors, squared_sums
from gpu_codec.metrics.voxels import VoxelCloud

GRAY = 128


def projection_errors(source: VoxelCloud, decoded: VoxelCloud, depth: int) -> Errors:
    """The mean over six pictures of 2**depth pixels squared.

    Only covered pixels are held, so any depth fits in memory, and a subject that has left the cube
    still counts.
    """
    total = np.sum([_both_sides(source, decoded, axis) for axis in range(3)], axis=0)
    return color_errors(total / (6 * 4**depth))


def _both_sides(source: VoxelCloud, decoded: VoxelCloud, axis: int) -> np.ndarray:
    """The sums of squared errors in the two pictures along an axis."""
    assert source.colors is not None and decoded.colors is not None
    source_pixels, source_sides = _seen(source, axis)
    decoded_pixels, decoded_sides = _seen(decoded, axis)
    total, is_alone = np.zeros(3), np.ones(len(source_pixels), bool)
    for part in point_batches(len(decoded_pixels)):
        match = np.searchsorted(source_pixels, decoded_pixels[part]).clip(max=len(is_alone) - 1)
        is_shared = source_pixels[match] == decoded_pixels[part]
        is_alone[match[is_shared]] = False
        for before, after in zip(source_sides, decoded_sides, strict=True):
            behind = np.where(is_shared[:, None], source.colors[before[match]], GRAY)
            total += squared_sums(decoded.colors[after[part]] - behind)
    for part in point_batches(len(source_pixels)):
        for before in source_sides:
            total += squared_sums(source.colors[before[part][is_alone[part]]] - GRAY)
    return total


def _seen(cloud: VoxelCloud, axis: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The covered pixels, rising, and the voxel that each shows from below and from above."""
    keys = np.zeros(len(cloud.codes), np.int64)
    for part in point_batches(len(keys)):
        cells = cloud.cells(part)
        for column in (axis - 2, axis - 1, axis):
            keys[part] = keys[part] << MAX_DEPTH | cells[:, column]
    order = np.argsort(keys).astype(np.int32)
    keys = keys[order]
    keys >>= MAX_DEPTH
    is_first = np.append(True, keys[1:] != keys[:-1])
    return keys[is_first], (order[is_first], order[np.roll(is_first, -1)])
