"""Frame after frame: follow the key frame's triangles, or fit new ones, and take their colors."""

import copy
import math
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral, Real

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import to_host
from gpu_codec.backend import core_count
from gpu_codec.convert.tracking import fitting
from gpu_codec.convert.tracking._tracking import TriangleIndex, Workers
from gpu_codec.convert.tracking.deformation import Deformation
from gpu_codec.convert.tracking.geometry import area_normals, dot, length, without_unused
from gpu_codec.convert.tracking.sources import CloudSource, MeshSource, Scale, Source
from gpu_codec.errors import CodecWarning, FrameError, SettingsError
from gpu_codec.frame import (
    MAX_DEFAULT_UPSAMPLE,
    MAX_UPSAMPLE,
    Frame,
    Texture,
    check_finite,
    check_indexes,
    samples_per_face,
)
from gpu_codec.lattice import is_usable_voxel
from gpu_codec.profiling import stage
from gpu_codec.settings import DEFAULT_DEPTH, Settings

DEFAULT_SLACK = 0.5
"""The default tolerance, in grains, beyond the scatter of a cloud's points about their surface."""

_FIT_ERROR = 1.2  # in slacks: what simplification may cost at its worst vertex
_LONGEST_EDGE = 22  # grains, at the default slack
_MOST_GRAINS = 1 << 16  # across a frame, so that float32 holds a hundredth of one
_BATCH_SAMPLES = 1 << 18


def track(
    frames: Iterable[Frame],
    depth: int = DEFAULT_DEPTH,
    tolerance: float | None = None,
    *,
    upsample: int | None = None,
    threads: int | None = None,
) -> Iterator[Frame]:
    """Turn point clouds or untracked meshes into triangle clouds that share their faces.

    Yields a frame for each frame, with no look-ahead. docs/tracking.md says when that pays.

    depth: the first frame that has any extent is 2**depth voxels across.
    tolerance: in voxels. Triangles are fitted anew when the root mean square distance from the
        frame to them, or from them to the frame, passes it. None means half a voxel beyond the
        points' own scatter, and more for a sparse or noisy cloud.
    upsample: the U of the frames that come out. None means what keeps the colors' detail.
    threads: None means one for each core. The result does not depend on it.
    """
    settings = Settings(depth=depth, threads=threads)
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise SettingsError(f"tolerance must be a positive number of voxels, not {tolerance!r}")
    if upsample is not None and not (
        isinstance(upsample, Integral) and 1 <= upsample <= MAX_UPSAMPLE
    ):
        raise SettingsError(f"upsample must be from 1 to {MAX_UPSAMPLE}, not {upsample!r}")
    if isinstance(frames, Frame):
        raise FrameError("track takes a sequence of frames: put a single one in a list")
    tracker = _Tracker(settings, tolerance and float(tolerance), upsample and int(upsample))
    return (tracker.take(frame, number) for number, frame in enumerate(frames))


class _Key:
    """Triangles that were fitted to one frame, and how far from a later one they may be."""

    def __init__(self, source: Source, tolerance: float | None, upsample: int | None) -> None:
        """`tolerance` is in the source's grains."""
        surfels, workers = source.surfels, source.workers
        slack = DEFAULT_SLACK
        if tolerance is not None:
            slack = math.sqrt(max(tolerance**2 - surfels.scatter, tolerance**2 / 4))
        error = _FIT_ERROR * slack
        longest = _LONGEST_EDGE * min(math.sqrt(max(slack / DEFAULT_SLACK, 1)), 2)
        mesh = fitting.simplified(*source.triangles(longest), error, longest)
        mesh = fitting.with_leftovers(*mesh, surfels, error, workers)
        self.scale, self.shape = source.scale, Deformation(*mesh, surfels, workers)
        self.own_error = self.error(source)
        # By default, a frame is not given up for a new fit that would be hardly any closer.
        self.tolerance = tolerance or max(
            math.sqrt(slack**2 + surfels.scatter), 1.1 * self.own_error
        )
        self.upsample = upsample or self._detail_upsample(source)
        self.has_colors = source.has_colors

    def error(self, source: Source) -> float:
        """The root mean square distance to the source or from it, whichever is greater."""
        vertices, faces = self.shape.vertices, self.shape.faces
        gaps = TriangleIndex(vertices, faces).nearest(source.points, source.workers)[2]
        gaps -= source.points
        forward = dot(gaps, gaps).mean(dtype=np.float64)
        inner = (barycentric_grid(2) + 0.5) / 3.5
        squares = source.squared_distances(self._places(faces, inner)).reshape(len(faces), -1)
        areas = length(area_normals(vertices, faces)) + 1  # a collapsed face still fills a voxel
        return math.sqrt(max(forward, np.average(squares.mean(axis=1), weights=areas)))

    def colors(self, source: Source) -> np.ndarray:
        faces, grid = self.shape.faces, barycentric_grid(self.upsample) / self.upsample
        colors = np.empty((len(faces), len(grid), 3), np.uint8)
        step = _BATCH_SAMPLES // len(grid)
        for start in range(0, len(faces), step):
            part = slice(start, start + step)
            places = self._places(faces[part], grid)
            colors[part] = source.colors_near(places).reshape(-1, len(grid), 3)
        return colors

    def _places(self, faces: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(F S, 3): the places with the (S, 3) corner weights on each face."""
        corners = self.shape.vertices[faces]
        places = np.einsum("fck,ks->fcs", corners.transpose(0, 2, 1), np.float32(weights.T.copy()))
        return np.ascontiguousarray(places.transpose(0, 2, 1)).reshape(-1, 3)

    def _detail_upsample(self, source: Source) -> int:
        """The U that gives the face under a typical place a sample for each of the source's colors."""
        areas = length(area_normals(self.shape.vertices, self.shape.faces)).astype(np.float64)
        side = math.sqrt(2 * np.square(areas).sum() / max(areas.sum(), 1e-9))
        wanted = side / max(source.color_spacing(), 0.6)
        return min(max(math.ceil(wanted), 1), MAX_DEFAULT_UPSAMPLE)


class _Tracker:
    def __init__(self, settings: Settings, tolerance: float | None, upsample: int | None) -> None:
        self._depth, self._tolerance, self._upsample = settings.lattice_depth, tolerance, upsample
        self._workers = Workers(settings.threads or core_count())
        self._voxel = 0.0  # until a frame has any extent
        self._key: _Key | None = None
        self._said: set[str] = set()

    def take(self, given: Frame, number: int) -> Frame:
        if not isinstance(given, Frame):
            raise FrameError(f"track takes Frames, but frame {number} is a {type(given).__name__}")
        with stage("track", number):
            frame = self._cleaned(given)
            vertices, faces = np.empty((0, 3), np.float32), np.empty((0, 3), np.int32)
            colors = np.empty((0, samples_per_face(self._upsample or 1), 3), np.uint8)
            if len(frame.vertices):
                key, source = self._match(frame)
                vertices, faces = key.scale.to_units(key.shape.vertices), key.shape.faces.copy()
                if (
                    np.abs(vertices).max() < min(key.scale.size * 2**18, 1e30)
                    and key.scale.size > 1e-30
                ):
                    vertices = vertices.astype(np.float32)
                if frame.has_colors:
                    with stage("take colors"):
                        colors = key.colors(source)
        return Frame(
            vertices, faces, colors if frame.has_colors else None, given.timestamp, given.metadata
        )

    def _match(self, frame: Frame) -> tuple[_Key, Source]:
        """The key whose vertices now lie on the frame: the last one if it can follow."""
        box = np.array([(column.min(), column.max()) for column in frame.vertices.T], np.float64).T
        with np.errstate(over="ignore"):
            extent = float((box[1] - box[0]).max())
        if extent and not is_usable_voxel(extent / _MOST_GRAINS):
            raise FrameError(f"the vertices span {extent:g} units, which no voxel size can divide")
        self._voxel = self._voxel or math.ldexp(extent, -self._depth)
        kind = CloudSource if frame.faces is None else MeshSource
        old, source = self._key if self._voxel else None, None
        if old and np.abs(box - old.scale.origin).max() < 2 * _MOST_GRAINS * old.scale.size:
            source = kind(frame, old.scale, self._workers)
            if old.has_colors == frame.has_colors:
                with stage("follow"):
                    old.shape.follow(source.surfels)
                    if old.error(source) <= old.tolerance:
                        return old, source

        with stage("fit"):
            # Half a voxel is the default slack, so a tighter tolerance needs a finer grain.
            grain = self._voxel * min((self._tolerance or 1) / DEFAULT_SLACK, 1)
            grain = max(grain, extent / _MOST_GRAINS) or 1
            source = source or kind(frame, Scale(box[0], grain), self._workers)
            grain = max(grain, source.finest_grain() * source.scale.size)
            if not 0.85 < grain / source.scale.size < 1.15:
                source = kind(frame, Scale(box[0], grain), self._workers)
            voxel = self._voxel / source.scale.size
            key = _Key(source, self._tolerance and self._tolerance * voxel, self._upsample)
        if old and old.scale is key.scale:
            key.shape.inherit_velocity(old.shape.vertices, old.shape.velocity)
        if key.own_error > key.tolerance:
            self._warn_once(
                "tolerance",
                f"a new fit is {key.own_error / voxel:.2f} voxels from its frame, so a tolerance "
                f"of {self._tolerance:g} makes every frame a key frame; raise it or leave it out",
            )
        self._key = key if self._voxel else None
        return key, source

    def _cleaned(self, frame: Frame) -> Frame:
        """On the host, and with only the vertices that count: finite points, or corners of faces."""
        vertices = to_host(frame.vertices)
        if frame.faces is not None and len(frame.faces):
            faces = to_host(frame.faces)
            check_finite(vertices, "vertices")
            check_indexes(faces, len(vertices), "faces", "vertices")
            frame = copy.copy(frame)
            frame.vertices, frame.faces = without_unused(vertices, faces)
            if (texture := frame.texture) is None:
                frame.colors = to_host(frame.colors)
            else:
                texture.check()
                arrays = map(to_host, (texture.uvs, texture.uv_faces, texture.image))
                frame.texture = Texture(*arrays, texture.wrap)
            return frame
        if frame.faces is not None:
            return Frame(
                vertices[:0], None, np.empty((0, 3), np.uint8) if frame.has_colors else None
            )
        colors = to_host(frame.colors)
        if not np.isfinite(vertices).all():
            kept = np.isfinite(vertices).all(axis=1)
            self._warn_once("NaN", f"dropped {(~kept).sum()} points that are NaN or infinite")
            vertices, colors = vertices[kept], None if colors is None else colors[kept]
        return Frame(vertices, None, colors)

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            warnings.warn(f"{message} (said once for the sequence)", CodecWarning, stacklevel=2)
