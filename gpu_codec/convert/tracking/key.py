"""Triangles fitted to one frame: how far they are from another, and its colors on them."""

import math

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.convert.tracking import fitting
from gpu_codec.convert.tracking._tracking import TriangleIndex
from gpu_codec.convert.tracking.deformation import Deformation
from gpu_codec.convert.tracking.geometry import area_normals, dot, length
from gpu_codec.convert.tracking.sources import DEFAULT_SLACK, Source
from gpu_codec.frame import MAX_DEFAULT_UPSAMPLE

_FIT_ERROR = 1.2  # in slacks, at simplification's worst vertex; the surface is far closer
_LONGEST_EDGE = 22  # grains, at the default slack
_SAMPLE_SPACINGS = (0.6, 4)  # grains: the range in which samples follow the source's own spacing
_BATCH_SAMPLES = 1 << 18
_INNER_PLACES = (barycentric_grid(2) + 0.5) / 3.5


class Key:
    """Lengths are in the grains of `scale`."""

    def __init__(self, source: Source, upsample: int | None) -> None:
        surfels, workers, tolerance = source.surfels, source.workers, source.tolerance
        slack = DEFAULT_SLACK
        if tolerance is not None:
            slack = math.sqrt(max(tolerance**2 - surfels.scatter, tolerance**2 / 4))
        error = _FIT_ERROR * slack
        longest = _LONGEST_EDGE * min(math.sqrt(max(slack / DEFAULT_SLACK, 1)), 2)
        mesh = fitting.simplified(*source.triangles(longest), error, longest)
        mesh = fitting.with_leftovers(*mesh, surfels, error, workers)
        self.scale, self._has_colors = source.scale, source.has_colors
        self.shape = Deformation(*mesh, surfels, workers)
        self.own_error = self._error(source)
        # By default, a frame is not given up for a new fit that would be hardly any closer.
        self.tolerance = tolerance or max(
            math.sqrt(slack**2 + surfels.scatter), 1.1 * self.own_error
        )
        self.upsample = upsample or self._detail_upsample(source)

    def follow(self, source: Source) -> bool:
        """Deform the triangles onto a later frame, and say whether they now stand for it."""
        return (
            source.has_colors == self._has_colors
            and self.shape.follow(source.surfels, self.tolerance)
            and self._error(source) <= self.tolerance
        )

    def _error(self, source: Source) -> float:
        """The root mean square distance to the source or from it, whichever is greater."""
        vertices, faces = self.shape.vertices, self.shape.faces
        index = TriangleIndex(vertices, faces, source.workers)
        gaps = index.nearest(source.points, source.workers)[2]
        gaps -= source.points
        forward = dot(gaps, gaps).mean(dtype=np.float64)
        squares = source.squared_distances(self._places(faces, _INNER_PLACES))
        areas = self._areas() + 1  # a collapsed face still fills a voxel
        backward = np.average(squares.reshape(len(faces), -1).mean(axis=1), weights=areas)
        return math.sqrt(max(forward, backward))

    def colors(self, source: Source) -> np.ndarray:
        """(F, S, 3): the color nearest to each sample."""
        faces, grid = self.shape.faces, barycentric_grid(self.upsample) / self.upsample
        colors = np.empty((len(faces), len(grid), 3), np.uint8)
        step = _BATCH_SAMPLES // len(grid)
        for start in range(0, len(faces), step):
            part = slice(start, start + step)
            places = self._places(faces[part], grid)
            colors[part] = source.colors_near(places).reshape(-1, len(grid), 3)
        return colors

    def _areas(self) -> np.ndarray:
        return length(area_normals(self.shape.vertices, self.shape.faces)).astype(np.float64)

    def _places(self, faces: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(F S, 3): the places with the (S, 3) corner weights on each face."""
        by_corner = np.ascontiguousarray(weights.T, np.float32)
        places = np.einsum("fkc,ks->fcs", self.shape.vertices[faces], by_corner)
        return np.ascontiguousarray(places.transpose(0, 2, 1)).reshape(-1, 3)

    def _detail_upsample(self, source: Source) -> int:
        """The U at which a typical part of the surface has as many colors as in the source."""
        areas = self._areas()
        side = math.sqrt(2 * np.square(areas).sum() / max(areas.sum(), 1e-9))
        wanted = side / np.clip(source.color_spacing(), *_SAMPLE_SPACINGS)
        return min(max(math.ceil(wanted), 1), MAX_DEFAULT_UPSAMPLE)
