"""A frame's surface as evenly spread discs, which is what triangles are fitted and pulled to."""

from functools import cached_property

import numpy as np

from gpu_codec.convert.tracking._tracking import PointIndex, Workers, describe, spread_seeds
from gpu_codec.convert.tracking.geometry import dot, length

SPACING = 2.5
"""Grains between surfels, as a rule."""

_SMOOTHING = 1.2  # a surfel's points lie within this many spacings
_NEIGHBORS = 12
_SPARSEST = 4  # a surface is nowhere this many times sparser than is usual in its frame
_LONGEST_EDGE = 1 / 8  # of the frame's extent: a handful of points is not a surface


class Surfels:
    """`at`, `normals` (which may face either way), `shades` and their `slopes`, a row for each."""

    def __init__(
        self,
        index: PointIndex,
        points: np.ndarray,
        shades: np.ndarray,
        spacing: float,
        workers: Workers,
    ) -> None:
        self.spacing, self._workers = spacing, workers
        seeds = spread_seeds(index, points, spacing)
        rows = describe(index, points, shades, seeds, _SMOOTHING * spacing, workers)
        self.at, self.normals, self.slopes = (rows[:, c : c + 3].copy() for c in (0, 3, 6))
        self.shades = rows[:, 9].copy()
        self.scatter = float(np.median(rows[:, 10]))
        """The usual squared distance of a point from its surfel."""

    @cached_property
    def index(self) -> PointIndex:
        return PointIndex(self.at, self._workers)

    @cached_property
    def coarser(self) -> "Surfels":
        spacing = 3 * max(self.spacing, SPACING)
        return Surfels(self.index, self.at, self.shades, spacing, self._workers)

    @cached_property
    def neighbors(self) -> np.ndarray:
        """(N, K): the surfels that each shares a surface with, nearest first, or else itself."""
        own = np.arange(len(self.at), dtype=np.int32)[:, None]
        near = self.index.neighbors(self.at, _NEIGHBORS + 1, self._workers)
        offsets = self.at.take(near, axis=0) - self.at[:, None]
        distances = length(offsets)
        local = distances[:, min(5, near.shape[1] - 1)]
        most = self._furthest_neighbor(local)
        reach = np.maximum(np.minimum(1.7 * local, most), 2.2 * self.spacing)
        joined = distances <= np.minimum(reach[:, None], reach[near])
        # An edge that rises along both normals would cross from one sheet to another. It may rise
        # further where the normals differ, as they do around a finger.
        normals, others = self.normals[:, None], self.normals.take(near, axis=0)
        rise = np.minimum(np.abs(dot(offsets, normals)), np.abs(dot(offsets, others)))
        is_stacked = (np.abs(dot(normals, others)) > 0.9) & (rise > self.spacing)
        return np.where(joined & (rise <= np.where(is_stacked, 0.3, 0.7) * distances), near, own)

    @cached_property
    def radii(self) -> np.ndarray:
        """(N,): how far each disc reaches. A stray point's does not."""
        near = self.index.neighbors(self.at, 5, self._workers).T
        first, fourth = length(self.at[near[[min(1, len(near) - 1), -1]]] - self.at)
        most = self._furthest_neighbor(fourth)
        return np.where(first < most, np.minimum(0.75 * fourth, most), 0)

    def some(self, count: int) -> np.ndarray:
        """The numbers of `count` surfels or more. Strays and wires are few, so none is left out."""
        is_chosen = (self.radii == 0) | (self.radii > 1.25 * np.median(self.radii))
        is_chosen[:: max(len(self.at) // count, 1)] = True
        return np.flatnonzero(is_chosen)

    def gaps(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's nearest surfel, and the (N, 3) way to the nearest place on that disc."""
        found = self.index.nearest(points, self._workers)
        offsets, normals = self.at.take(found, axis=0) - points, self.normals.take(found, axis=0)
        along = offsets - normals * dot(offsets, normals)[:, None]
        within = np.minimum(self.radii[found] / np.maximum(length(along), 1e-6), 1)
        return found, offsets - along * within[:, None]

    def _furthest_neighbor(self, distances: np.ndarray) -> np.float32:
        return min(_SPARSEST * np.median(distances), _LONGEST_EDGE * np.ptp(self.at, axis=0).max())
