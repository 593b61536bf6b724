"""A key frame's way in: checked, cleaned, and placed on the stream's lattice."""

import copy
import warnings

import numpy as np

from cpu_fallback.interface import MAX_DEPTH, Extent
from gpu_codec.arrays import device_of, namespace, to_host
from gpu_codec.backend import Backend
from gpu_codec.bitstream.key_header import NO_LIMITS, KeyHeader
from gpu_codec.errors import CodecWarning, FrameError
from gpu_codec.frame import Frame, check_finite, check_indexes, samples_per_face
from gpu_codec.lattice import Lattice
from gpu_codec.settings import Settings

GROWTH_LEVELS = 3
"""On a lattice that the first frame chose, a scene may grow eightfold before it is coarsened."""


class Intake:
    """Holds what outlasts a group: the lattice, and which warnings have been given."""

    def __init__(self, settings: Settings, backend: Backend, lattice: Lattice | None) -> None:
        self._settings, self._backend = settings, backend
        self.lattice = lattice or settings.lattice()
        self._said: set[str] = set()

    def admit(self, frame: Frame) -> tuple[Frame, Extent]:
        """The frame as a key frame needs it, and what it spans. Settles the lattice if it can."""
        frame.producers.follow()
        frame = self._checked_cloud(frame) if frame.faces is None else _checked_mesh(frame)
        extent = self._backend.survey(frame.vertices)
        if extent.not_finite:
            self.warn_once("NaN", f"dropped {extent.not_finite} points that are NaN or infinite")
            frame = _finite_points(frame)
        if self.lattice is None and (extent.high > extent.low).any():
            if frame.faces is None and extent.whole and self._settings.depth is None:
                self.lattice = Lattice.of_integers(extent)
            else:
                self.lattice = Lattice.around(extent, self._settings.lattice_depth)
        if (
            self.lattice
            and self.lattice.is_integer
            and not extent.whole
            and self._settings.lattice() is None
        ):
            self.warn_once("grid", "rounded a frame to the integer grid that the first cloud set")
        return frame, extent

    def header(self, frame: Frame, extent: Extent, shift: int) -> KeyHeader:
        """The key header of an admitted frame, with voxels 2**shift times the lattice's or more."""
        settings, count = self._settings, len(frame.vertices)
        if count == 0:
            extent = extent._replace(low=np.zeros(3), high=np.zeros(3))
        lattice = self.lattice or Lattice.centered_on(extent.low, settings.lattice_depth)
        finer = settings.finer if frame.upsample else 0
        max_depth = MAX_DEPTH - max(finer, 0)
        if settings.lattice() is None and not lattice.is_integer:
            max_depth = min(max_depth, lattice.depth + GROWTH_LEVELS)
        placement = lattice.place(extent, shift, max_depth) if count else (0, (0, 0, 0), 1)
        if placement[0] > shift:
            self.warn_once(
                "coarse",
                f"the scene has outgrown its voxels, so they are {1 << placement[0]} times larger "
                "for now; set bounds or voxel_size to suit the whole take",
            )
        return KeyHeader(
            settings.profile,
            settings.fps,
            lattice,
            *placement,
            vertices=count,
            faces=None if frame.faces is None else len(frame.faces),
            has_colors=frame.has_colors,
            upsample=frame.upsample or 0,
            finer=max(finer, 1 - placement[2]),
            keep_order=settings.keep_order and frame.faces is not None,
        )

    def warn_once(self, kind: str, message: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            warnings.warn(f"{message} (said once for the stream)", CodecWarning, stacklevel=2)

    def _checked_cloud(self, frame: Frame) -> Frame:
        _check_count("vertices", len(frame.vertices))
        if self._settings.keep_order:
            self.warn_once(
                "order", "keep_order does not apply to point clouds, which come back as voxels"
            )
        return frame


def _checked_mesh(frame: Frame) -> Frame:
    """Geometry comes to the host, where connectivity is coded. Colors stay where they are."""
    frame = copy.copy(frame)
    _check_count("vertices", len(frame.vertices))
    _check_count("faces", len(frame.faces))
    _check_count("samples", len(frame.faces) * samples_per_face(frame.upsample or 0))
    frame.vertices, frame.faces = to_host(frame.vertices), to_host(frame.faces)
    check_finite(frame.vertices, "vertices")
    check_indexes(frame.faces, len(frame.vertices), "faces", "vertices")
    if frame.texture is not None:
        frame.texture.check()
    return frame


def _check_count(name: str, count: int) -> None:
    if count > getattr(NO_LIMITS, name):
        raise FrameError(
            f"a frame has {count} {name}, and the format holds {getattr(NO_LIMITS, name)}"
        )


def _finite_points(frame: Frame) -> Frame:
    xp = namespace(frame.vertices, frame.colors)
    with device_of(frame.vertices, frame.colors):
        points = xp.asarray(frame.vertices)
        kept = xp.isfinite(points).all(axis=1)
        colors = xp.asarray(frame.colors)[kept] if frame.has_colors else None
        return Frame(points[kept], None, colors)
