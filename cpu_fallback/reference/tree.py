"""The octree over a group's voxels (Algorithm 3), with the tables that prediction needs."""

import numpy as np

SHARE_BITS = 12
CUBE_BITS = 7
_HALF = 1 << (CUBE_BITS - 1)
_NEAR, _RIDGE, _GAIN = 4915, 192, 19


class Level:
    """The blocks of one level: each a node with its children, which are one level down."""

    neighbors: np.ndarray  # (blocks, 6)
    slopes: np.ndarray  # (blocks, 6, 3)

    def __init__(
        self, codes: np.ndarray, weights: np.ndarray, centroids: np.ndarray, spatial: bool
    ) -> None:
        """The arguments are the children's."""
        self.codes, self.first, self.parent = np.unique(codes >> 3, True, True)
        self.octant = codes & 7
        self.occupancy = self.block_sums(1 << self.octant).astype(np.uint8)
        self.child_weights, self.weights = weights, self.block_sums(weights)

        # Rounding the running sum makes every block's shares add up to exactly one.
        running = np.cumsum(weights)
        running -= (running - weights)[self.first][self.parent]
        total = self.weights[self.parent]
        self.shares = (((running << SHARE_BITS) + total // 2) // total) - (
            (((running - weights) << SHARE_BITS) + total // 2) // total
        )
        at = (self.octant[:, None] >> [2, 1, 0] & 1) * _HALF + centroids // 2
        at = at if spatial else np.full_like(at, _HALF)
        self.centroids = self.block_means(at)
        self.offsets = at - self.centroids[self.parent]

    def block_sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.first)

    def block_means(self, values: np.ndarray) -> np.ndarray:
        return round_shift(self.block_sums(values * self.shares[:, None]), SHARE_BITS)


class Tree:
    """`levels`, from the root down, and the fields of `TreeShape`."""

    def __init__(
        self,
        codes: np.ndarray,
        starts: np.ndarray | None,
        depth: int,
        spatial_depth: int,
        predictive: bool,
    ) -> None:
        self.predictive = predictive
        self.levels: list[Level] = []
        leaves = np.ones_like(codes) if starts is None else np.diff(starts).astype(np.int64)
        weights, centroids = leaves, np.full((len(codes), 3), _HALF)
        for index in reversed(range(depth)):
            level = Level(codes, weights, centroids, index < spatial_depth)
            self.levels.insert(0, level)
            codes, weights, centroids = level.codes, level.weights, level.centroids

        sizes = [len(level.codes) for level in self.levels]
        self.level_starts = np.cumsum([0, *sizes, len(leaves)], dtype=np.int32)
        self.occupancy = np.concatenate([level.occupancy for level in self.levels])
        self.first_child = np.cumsum([1, *np.bitwise_count(self.occupancy)], dtype=np.int32)
        self.weights = np.concatenate(
            [*(level.weights for level in self.levels), leaves], dtype=np.int32
        )
        self.neighbors = np.zeros((0, 6), np.int32)
        if predictive:
            neighbors = np.zeros((1, 6), np.int32)
            for level in self.levels[:-1]:
                level.neighbors, level.slopes = neighbors, fit_slopes(neighbors, level.centroids)
                _, neighbors = grow_level(level.codes, neighbors, level.occupancy, False)
            self.levels[-1].neighbors = neighbors
            self.neighbors = np.concatenate([level.neighbors for level in self.levels])


def round_shift(values: np.ndarray, bits: int) -> np.ndarray:
    """values / 2**bits, with halves rounded up."""
    return (values + (1 << (bits - 1))) >> bits


def grow_level(
    codes: np.ndarray, neighbors: np.ndarray, occupancy: np.ndarray, are_leaves: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The codes of one level's children and, unless they are leaves, their neighbors."""
    parent, octant = np.nonzero(np.unpackbits(occupancy[:, None], axis=1, bitorder="little"))
    children = codes[parent] << 3 | octant
    if are_leaves:
        return children, np.zeros((0, 6), np.int32)
    itself = np.arange(len(children))
    child_at = np.full((len(codes), 8), -1)
    child_at[parent, octant] = itself
    found = np.empty((len(children), 6), np.int32)
    for side in range(6):
        axis_bit = 4 >> side // 2
        outside = (octant & axis_bit > 0) == side % 2
        block = np.where(outside, neighbors[parent, side], parent)
        child = child_at[block, octant ^ axis_bit]
        found[:, side] = np.where((child < 0) | outside & (block == parent), itself, child)
    return children, found


def fit_slopes(neighbors: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Ridge regression of a plane through each node's centroid and its neighbors'."""
    exists = neighbors != np.arange(len(neighbors))[:, None]
    cubes = np.kron(np.eye(3, dtype=np.int64), [[-1], [1]]) << CUBE_BITS
    to = (centroids[neighbors] - centroids[:, None] + cubes) * exists[..., None]
    pull = to * ((1 << 26) // ((to * to).sum(axis=2, keepdims=True) + _NEAR))
    moments = (pull.transpose(0, 2, 1) @ to >> 16) + _RIDGE * np.eye(3, dtype=np.int64)
    adjugate = np.cross(np.roll(moments, -1, axis=1), np.roll(moments, -2, axis=1))
    determinant = (moments[:, 0] * adjugate[:, 0]).sum(axis=1)
    inverse = adjugate * ((_GAIN << 46) // determinant)[:, None, None] >> 28
    return round_shift(pull @ inverse, 24).clip(-256, 256)
