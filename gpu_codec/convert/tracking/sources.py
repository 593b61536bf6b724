"""An input frame as tracking sees it: points, a surface to measure against, and colors to take.

Lengths are in grains. A grain is a voxel, unless the frame is too sparse, too noisy or too large
to be fitted that finely, or only a few voxels across.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpu_fallback.interface import Grid, TextureMap
from cpu_fallback.native import Kernels
from gpu_codec.backend import backend_for
from gpu_codec.convert.interpolation import surrounding_samples
from gpu_codec.convert.tracking import fitting
from gpu_codec.convert.tracking._tracking import PointIndex, TriangleIndex, Workers
from gpu_codec.convert.tracking.geometry import area_normals, blend, dot, length, side_lengths
from gpu_codec.convert.tracking.surfels import SPACING, Surfels
from gpu_codec.frame import Frame

DEFAULT_SLACK = 0.5
"""The default tolerance, in grains, beyond the scatter of a cloud's points about their surface."""

_LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)
_COARSEST = 1 / 256  # a grain of a sparse cloud, in extents: beyond that, points would be lost
_ENOUGH_SURFELS = 40_000  # a sparse cloud is not thinned to fewer
_MOST_AREA = 4e6  # of a mesh, in square grains
_MOST_POINTS = 400_000  # to scatter over a mesh


class Scale(NamedTuple):
    """Grains of `size`, counted from `origin`, both in the user's units."""

    origin: np.ndarray
    size: float

    def to_grains(self, points: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((points - self.origin) / self.size, np.float32)

    def to_units(self, points: np.ndarray) -> np.ndarray:
        return points.astype(np.float64) * self.size + self.origin


class Source(ABC):
    """The frame is on the host, finite and not empty. `tolerance` is the user's, in grains."""

    def __init__(
        self, frame: Frame, scale: Scale, tolerance: float | None, workers: Workers
    ) -> None:
        self.scale, self.workers, self.has_colors = scale, workers, frame.has_colors
        self.tolerance = tolerance

    @property
    @abstractmethod
    def points(self) -> np.ndarray:
        """(N, 3) float32, all over the surface, with neighbors mostly in a row."""

    @property
    @abstractmethod
    def surfels(self) -> Surfels: ...

    @abstractmethod
    def finest_grain(self) -> float:
        """The smallest grain that suits this frame, in the present grains."""

    @abstractmethod
    def color_spacing(self) -> float:
        """How far apart the frame's own colors lie."""

    @abstractmethod
    def triangles(self, longest: float) -> tuple[np.ndarray, np.ndarray]:
        """Vertices and faces that hold all the detail, for `fitting` to simplify."""

    @abstractmethod
    def squared_distances(self, places: np.ndarray) -> np.ndarray:
        """(N,): from each place to the surface."""

    @abstractmethod
    def colors_near(self, places: np.ndarray) -> np.ndarray:
        """(N, 3) uint8."""

    def _thinned(self, index: PointIndex, colors: np.ndarray | None, spacing: float) -> Surfels:
        shades = np.zeros(len(self.points), np.float32) if colors is None else dot(colors, _LUMA)
        return Surfels(index, self.points, shades, spacing, self.workers)


class CloudSource(Source):
    def __init__(
        self, frame: Frame, scale: Scale, tolerance: float | None, workers: Workers
    ) -> None:
        super().__init__(frame, scale, tolerance, workers)
        points = scale.to_grains(frame.vertices)
        order = _morton_order(points)
        self._points = points.take(order, axis=0)
        self._colors = frame.colors.take(order, axis=0) if frame.has_colors else None
        self._index = PointIndex(self._points, workers)

    @property
    def points(self) -> np.ndarray:
        return self._points

    @cached_property
    def surfels(self) -> Surfels:
        # A tight tolerance leaves less room for smoothing.
        spacing = SPACING * min((self.tolerance or DEFAULT_SLACK) / DEFAULT_SLACK, 1)
        return self._thinned(self._index, self._colors, spacing)

    def finest_grain(self) -> float:
        spacing, thickness = self._sampling
        thinning = np.clip(math.sqrt(len(self.points) / _ENOUGH_SURFELS), 0.8, SPACING)
        grain = max(spacing * thinning / SPACING, 2 * thickness)
        return min(grain, float(np.ptp(self.points, axis=0).max()) * _COARSEST)

    def color_spacing(self) -> float:
        return self._sampling[0]

    def triangles(self, longest: float) -> tuple[np.ndarray, np.ndarray]:
        # Among a million random points, no gap is likely to have a radius of 2.5 spacings.
        return fitting.triangulated(
            self.surfels, 2.5 * self._sampling[0] + self.surfels.spacing / 2
        )

    def squared_distances(self, places: np.ndarray) -> np.ndarray:
        _, gaps = self.surfels.gaps(places)
        return dot(gaps, gaps) + self.surfels.scatter

    def colors_near(self, places: np.ndarray) -> np.ndarray:
        assert self._colors is not None
        return self._colors.take(self._index.nearest(places, self.workers), axis=0)

    @cached_property
    def _sampling(self) -> tuple[float, float]:
        """The usual distance between points, and the deviation of points from their surface."""
        some = self.points[:: len(self.points) // 1000 + 1].copy()
        patches = self.points[self._index.neighbors(some, 48, self.workers)].astype(np.float64)
        count = patches.shape[1]
        spacing = np.median(length(patches[:, -1] - some)) * math.sqrt(math.pi / count)
        patches -= patches.mean(axis=1, keepdims=True)
        variances = np.linalg.eigvalsh(np.einsum("nka,nkb->nab", patches, patches) / count)
        return float(spacing), math.sqrt(max(np.median(variances[:, 0]), 0))


class MeshSource(Source):
    def __init__(
        self, frame: Frame, scale: Scale, tolerance: float | None, workers: Workers
    ) -> None:
        super().__init__(frame, scale, tolerance, workers)
        self._frame = frame
        self._vertices = scale.to_grains(frame.vertices)
        self._faces = np.ascontiguousarray(frame.faces, np.int32)
        self._areas = length(area_normals(self._vertices, self._faces))
        self._sides = side_lengths(self._vertices[self._faces])
        self._longest = self._sides.max(axis=1)
        self._index = TriangleIndex(self._vertices, self._faces, workers)
        self._point_spacing = max(self._extent_of_faces() / math.sqrt(_MOST_POINTS), 1.2)

    @property
    def points(self) -> np.ndarray:
        return self._scattered[0]

    @cached_property
    def surfels(self) -> Surfels:
        points, faces, weights = self._scattered
        colors = self._colors_at(faces, weights) if self.has_colors else None
        index = PointIndex(points, self.workers)
        surfels = self._thinned(index, colors, SPACING * self._point_spacing)
        # A mesh has no noise to smooth away.
        surfels.at, surfels.scatter = self._index.nearest(surfels.at, self.workers)[2], 0
        return surfels

    def finest_grain(self) -> float:
        return self._extent_of_faces() / math.sqrt(_MOST_AREA)

    def color_spacing(self) -> float:
        return math.sqrt(2 * self._areas.mean()) / (self._frame.upsample or 1)

    def triangles(self, longest: float) -> tuple[np.ndarray, np.ndarray]:
        return fitting.welded(fitting.bisected(self._vertices[self._faces], longest))

    def squared_distances(self, places: np.ndarray) -> np.ndarray:
        gaps = self._index.nearest(places, self.workers)[2] - places
        return dot(gaps, gaps)

    def colors_near(self, places: np.ndarray) -> np.ndarray:
        faces, weights, _ = self._index.nearest(places, self.workers)
        return self._colors_at(faces, weights)

    def _extent_of_faces(self) -> float:
        """The side of a square of their area. A sliver counts as wide, since it is as much work."""
        return math.sqrt(np.square(self._longest, dtype=np.float64).sum() / 4)

    @cached_property
    def _scattered(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Evenly spread points, with their faces and their weights in those."""
        spacing = self._point_spacing
        counts = np.maximum(self._areas / spacing**2, self._longest / spacing).astype(np.intp) + 1
        faces = np.repeat(np.arange(len(counts)), counts)
        # Multiples of the plastic number's inverse powers fill a square evenly.
        square = np.arange(len(faces))[:, None] * [0.7548776662466927, 0.5698402909980532] % 1
        s, t = np.where(square.sum(axis=1) > 1, 1 - square.T, square.T)
        weights = np.stack([1 - s - t, s, t], axis=1, dtype=np.float32)
        # Spread over its area, a needle's points would miss its tip. They go along a side.
        needles = np.flatnonzero((20 * self._areas < self._longest * spacing)[faces])
        start, along = self._sides.argmax(axis=1)[faces[needles]], square[needles, 0]
        weights[needles] = 0
        weights[needles, start], weights[needles, (start + 1) % 3] = 1 - along, along
        points = blend(self._vertices, self._faces.take(faces, axis=0), weights)
        order = _morton_order(points)
        return points.take(order, axis=0), faces[order], weights.take(order, axis=0)

    def _colors_at(self, faces: np.ndarray, weights: np.ndarray) -> np.ndarray:
        frame, upsample = self._frame, self._frame.upsample
        assert upsample is not None
        if (texture := frame.texture) is None:
            _, i, j = weights.clip(0, 1).T * upsample
            numbers, shares = surrounding_samples(i, j, upsample)
            samples = faces.astype(np.intp) * frame.colors.shape[1] + numbers
            colors = blend(frame.colors.reshape(-1, 3), samples.T, shares.T.astype(np.float32))
            return np.rint(colors).clip(0, 255).astype(np.uint8)
        # At U = 1 a face's samples are its corners 0, 2 and 1, so any three UVs make a face.
        uvs = blend(texture.uvs, texture.uv_faces.take(faces, axis=0), weights)
        triples = np.arange(0, len(uvs), 3)[:, None] + [0, 2, 1]
        triples = np.minimum(triples, len(uvs) - 1)
        lookup = TextureMap(uvs, triples, texture.image, texture.wrap)
        return backend_for(texture.image).sample_texture(lookup, 1).reshape(-1, 3)[: len(uvs)]


def _morton_order(points: np.ndarray) -> np.ndarray:
    """Searches are several times faster in this order, and a shuffle does not change it."""
    low = float(points.min())
    grid = Grid((low, low, low), max(float(points.max()) - low, 1) / 0xFFFF, (0, 0, 0), 17)
    return Kernels(1).voxelize_points(points, grid.factors(), grid.depth).order
