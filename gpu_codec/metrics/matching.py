"""Matching distortion: each voxel against the nearest one of the other cloud."""

from itertools import pairwise

import numpy as np

from gpu_codec.errors import require
from gpu_codec.metrics.dense import point_batches
from gpu_codec.metrics.scale import Errors, color_errors, geometry_error, to_yuv
from gpu_codec.metrics.voxels import VoxelCloud

TREE_POINTS = 1 << 20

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
    nearest, squared_distances = _nearest(start, target)
    mean = geometry_error(squared_distances.mean(dtype=np.float64), depth)
    greatest = geometry_error(squared_distances.max(), depth)
    if start.colors is None or target.colors is None:
        return mean, greatest
    total, worst = np.zeros(3), np.zeros(3)
    for part in point_batches(len(nearest)):
        squares = to_yuv(start.colors[part] - target.colors.take(nearest[part], axis=0)) ** 2
        total, worst = total + squares.sum(axis=1), np.maximum(worst, squares.max(axis=1))
    return mean | color_errors(total / len(nearest)), greatest | color_errors(worst)


def _nearest(start: VoxelCloud, target: VoxelCloud) -> tuple[np.ndarray, np.ndarray]:
    """For each voxel of `start`, the nearest of `target`, and the square of its distance."""
    spatial = require("scipy.spatial", "metrics", "matching distortion")
    count, targets = len(start.codes), len(target.codes)
    nearest, squares = np.empty(count, np.int32), np.empty(count, np.float32)
    # The next voxel in Morton order settles most: it is the same voxel, or touches it.
    for part in point_batches(count):
        nearest[part] = np.searchsorted(target.codes, start.codes[part]).clip(max=targets - 1)
        squares[part] = ((start.cells(part) - target.cells(nearest[part])) ** 2.0).sum(axis=1)
    # A k-d tree takes several times the memory of its voxels, so each holds one slab of them.
    sample = target.cells(slice(None, None, targets // 4096 + 1))
    axis = int(np.ptp(sample, axis=0).argmax())
    here, there = start.coordinates(axis), target.coordinates(axis)
    cuts = np.linspace(0, 1, targets // TREE_POINTS + 2)[1:-1]
    walls = {there.min(), *np.quantile(sample[:, axis], cuts, method="lower"), there.max() + 1}
    for low, high in pairwise(sorted(walls)):
        members = np.flatnonzero((there >= low) & (there < high))
        tree = spatial.KDTree(target.cells(members), 32, balanced_tree=False, compact_nodes=False)
        for part in point_batches(count):
            least = np.maximum((here[part] - here[part].clip(low, high - 1)) ** 2.0, 1)
            asked = part.start + np.flatnonzero(least < squares[part])
            distances, found = tree.query(start.cells(asked))
            is_nearer = (found_squares := np.rint(distances**2)) < squares[asked]
            nearest[asked[is_nearer]] = members[found[is_nearer]]
            squares[asked[is_nearer]] = found_squares[is_nearer]
    return nearest, squares
