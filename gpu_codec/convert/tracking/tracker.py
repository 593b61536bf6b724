"""Frame after frame: follow the key frame's triangles, or fit new ones, and take their colors."""

import copy
import math
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral, Real

import numpy as np

from gpu_codec.arrays import to_host
from gpu_codec.backend import core_count
from gpu_codec.convert.tracking._tracking import Workers
from gpu_codec.convert.tracking.geometry import without_unused
from gpu_codec.convert.tracking.key import Key
from gpu_codec.convert.tracking.sources import CloudSource, MeshSource, Scale, Source
from gpu_codec.errors import CodecWarning, FrameError, SettingsError
from gpu_codec.frame import (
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

_FEWEST_GRAINS = 64  # across a frame, so that smoothing does not swallow it
_MOST_GRAINS = 1 << 16  # so that float32 holds a hundredth of one
_TOLERANCES = (1e-3, 1e6)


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
    low, high = _TOLERANCES
    if tolerance is not None and not (isinstance(tolerance, Real) and low <= tolerance <= high):
        raise SettingsError(
            f"tolerance must be a positive number of voxels, from {low:g} to {high:g}, "
            f"not {tolerance!r}"
        )
    if upsample is not None and not (
        isinstance(upsample, Integral) and 1 <= upsample <= MAX_UPSAMPLE
    ):
        raise SettingsError(f"upsample must be from 1 to {MAX_UPSAMPLE}, not {upsample!r}")
    if isinstance(frames, Frame):
        raise FrameError("track takes a sequence of frames: put a single one in a list")
    tracker = _Tracker(settings, tolerance and float(tolerance), upsample and int(upsample))
    return (tracker.take(frame, number) for number, frame in enumerate(frames))


class _Tracker:
    def __init__(self, settings: Settings, tolerance: float | None, upsample: int | None) -> None:
        self._depth, self._tolerance, self._upsample = settings.lattice_depth, tolerance, upsample
        self._workers = Workers(settings.threads or core_count())
        self._voxel = 0.0  # until a frame has any extent
        self._key: Key | None = None
        self._said: set[str] = set()

    def take(self, given: Frame, number: int) -> Frame:
        if not isinstance(given, Frame):
            raise FrameError(f"track takes Frames, but frame {number} is a {type(given).__name__}")
        try:
            with stage("track", number):
                vertices, faces, colors = self._triangles(self._cleaned(given))
        except FrameError as error:
            raise FrameError(f"frame {number}: {error}") from None
        return Frame(vertices, faces, colors, given.timestamp, given.metadata)

    def _triangles(self, frame: Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        if not len(frame.vertices):
            colors = np.empty((0, samples_per_face(self._upsample or 1), 3), np.uint8)
            return (
                np.empty((0, 3)),
                np.empty((0, 3), np.int32),
                colors if frame.has_colors else None,
            )
        key, source = self._match(frame)
        vertices, faces = key.scale.to_units(key.shape.vertices), key.shape.faces.copy()
        with stage("take colors"):
            return vertices, faces, key.colors(source) if frame.has_colors else None

    def _match(self, frame: Frame) -> tuple[Key, Source]:
        """The key whose vertices now lie on the frame: the last one, if it can follow."""
        box = np.array([(column.min(), column.max()) for column in frame.vertices.T], np.float64).T
        with np.errstate(over="ignore"):
            extent = float((box[1] - box[0]).max())
        if extent and not is_usable_voxel(extent / _MOST_GRAINS):
            raise FrameError(f"the vertices span {extent:g} units, which no voxel size can divide")
        self._voxel = self._voxel or math.ldexp(extent, -self._depth)
        old, source = self._key, None
        if old and np.abs(box - old.scale.origin).max() < 2 * _MOST_GRAINS * old.scale.size:
            with stage("follow"):
                source = self._source(frame, old.scale)
                if old.follow(source):
                    return old, source

        with stage("fit"):
            grain = min(max(self._voxel, extent / _MOST_GRAINS), extent / _FEWEST_GRAINS)
            grain = grain or self._voxel or 1
            source = source or self._source(frame, Scale(box[0], grain))
            grain = max(grain, source.finest_grain() * source.scale.size)
            if not 0.85 < grain / source.scale.size < 1.15:
                source = self._source(frame, Scale(box[0], grain))
            key = Key(source, self._upsample)
        if old and old.scale is key.scale:
            key.shape.inherit_velocity(old.shape)
        if key.own_error > key.tolerance:
            self._warn_once(
                "tolerance",
                f"even a new fit is {key.own_error * key.scale.size / self._voxel:.2g} voxels from "
                f"its frame, over the tolerance of {self._tolerance:g}: raise that or leave it out",
            )
        self._key = key if self._voxel else None
        return key, source

    def _source(self, frame: Frame, scale: Scale) -> Source:
        tolerance = None
        if self._tolerance and self._voxel:
            tolerance = self._tolerance * self._voxel / scale.size
        kind = CloudSource if frame.faces is None else MeshSource
        return kind(frame, scale, tolerance, self._workers)

    def _cleaned(self, frame: Frame) -> Frame:
        """On the host, with only the vertices that count: finite points, or corners of faces."""
        if frame.faces is not None:
            return _cleaned_mesh(frame)
        points, colors = to_host(frame.vertices), to_host(frame.colors)
        if not np.isfinite(points).all():
            kept = np.isfinite(points).all(axis=1)
            self._warn_once("NaN", f"dropped {(~kept).sum()} points that are NaN or infinite")
            points, colors = points[kept], None if colors is None else colors[kept]
        return Frame(points, None, colors)

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            warnings.warn(f"{message} (said once for the sequence)", CodecWarning, stacklevel=2)


def _cleaned_mesh(frame: Frame) -> Frame:
    vertices, faces = to_host(frame.vertices), to_host(frame.faces)
    check_finite(vertices, "vertices")
    check_indexes(faces, len(vertices), "faces", "vertices")
    if len(vertices) and not len(faces):
        return Frame(vertices)
    frame = copy.copy(frame)
    frame.vertices, frame.faces = without_unused(vertices, faces)
    if (texture := frame.texture) is None:
        frame.colors = to_host(frame.colors)
    else:
        texture.check()
        uvs, uv_faces, image = map(to_host, (texture.uvs, texture.uv_faces, texture.image))
        frame.texture = Texture(uvs, uv_faces, image, texture.wrap)
    return frame
