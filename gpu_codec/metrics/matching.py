"""Matching distortion: each voxel against the nearest one of the other cloud."""

import numpy as np

from cpu_fallback.reference.morton import morton_cells
from gpu_codec.errors import require
from gpu_codec.metrics.dense import BATCH_POINTS
from gpu_codec.metrics.scale import Errors, color_errors, geometry_error, to_yuv
from gpu_codec.metrics.voxels import VoxelCloud

Parts = dict[tuple[str, ...], Errors]
"""A metric's errors under (), and those of its variants under their names."""


def matching_errors(source: VoxelCloud, decoded: VoxelCloud, depth: int) -> Parts:
    """Mean and greatest squared errors: forward from the source, backward, and the worse one."""
    parts: Parts = {}
    forward, backward = _one_way(source, decoded, depth), _one_way(decoded, source, depth)
    for variant, there, back in zip([(), ("hausdorff",)], forward, backward, strict=True):
        parts[variant] = {name: max(there[name], back[name]) for name in there}
        parts[*variant, "forward"], parts[*variant, "backward"] = there, back
    return parts


def _one_way(start: VoxelCloud, target: VoxelCloud, depth: int) -> tuple[Errors, Errors]:
    spatial = require("scipy.spatial", "metrics", "matching distortion")
    tree = spatial.KDTree(target.cells(), leafsize=32, balanced_tree=False, compact_nodes=False)
    total, greatest = np.zeros(4), np.zeros(4)
    for first in range(0, len(start.codes), BATCH_POINTS):
        codes = start.codes[first : first + BATCH_POINTS]
        squares = np.zeros((4, len(codes)))
        # Most voxels are in both clouds, and a search of sorted codes finds those far sooner.
        nearest = np.searchsorted(target.codes, codes).clip(max=len(target.codes) - 1)
        apart = target.codes[nearest] != codes
        distances, nearest[apart] = tree.query(morton_cells(codes[apart]))
        squares[0, apart] = np.rint(distances**2)
        if start.colors is not None and target.colors is not None:
            colors = start.colors[first : first + BATCH_POINTS]
            squares[1:] = to_yuv(colors - target.colors.take(nearest, axis=0)) ** 2
        total, greatest = total + squares.sum(axis=1), np.maximum(greatest, squares.max(axis=1))

    def named(values: np.ndarray) -> Errors:
        colors = {} if start.colors is None else color_errors(values[1:])
        return geometry_error(values[0], depth) | colors

    return named(total / len(start.codes)), named(greatest)
