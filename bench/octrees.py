"""Octree levels as the occupancy coder takes them, built plainly for its tests and benchmark."""

import zlib

import numpy as np

Level = tuple[np.ndarray, np.ndarray]
FACE_STEPS = np.array([(-1, 0, 0), (1, 0, 0), (0, -1, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1)])
CHILDREN = np.array([(k >> 2, k >> 1 & 1, k & 1) for k in range(8)])


def _keys(cells: np.ndarray) -> np.ndarray:
    return (cells + 1) @ np.array([1 << 42, 1 << 21, 1])


def face_neighbors(cells: np.ndarray) -> np.ndarray:
    """int32 (n, 6): each cell's neighbors at -x, +x, -y, +y, -z and +z, or its own index."""
    order = np.argsort(_keys(cells))
    keys = _keys(cells)[order]
    wanted = _keys(cells[order, None] + FACE_STEPS)
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    neighbors = np.empty((len(cells), 6), np.int32)
    neighbors[order] = np.where(keys[found] == wanted, order[found], order[:, None])
    return neighbors


def octree_levels(voxels: np.ndarray, depth: int) -> list[Level]:
    """Each level's occupancy bytes and face neighbors, from the root down."""
    cells = np.zeros((1, 3), np.int64)
    node_of_voxel = np.zeros(len(voxels), np.int64)
    levels = []
    for shift in reversed(range(depth)):
        slots = 8 * node_of_voxel + (voxels >> shift & 1) @ np.array([4, 2, 1])
        occupied = np.bincount(slots, minlength=8 * len(cells)) > 0
        levels.append((np.packbits(occupied, bitorder="little"), face_neighbors(cells)))
        node_of_voxel = (np.cumsum(occupied) - 1)[slots]
        parents, children = np.divmod(np.flatnonzero(occupied), 8)
        cells = 2 * cells[parents] + CHILDREN[children]
    return levels


def point_count(levels: list[Level]) -> int:
    return int(np.bitwise_count(levels[-1][0]).sum())


def deflated_size(levels: list[Level]) -> int:
    """The bytes of the paper's octree coder."""
    return len(zlib.compress(b"".join(occupancy.tobytes() for occupancy, _ in levels), 9))
