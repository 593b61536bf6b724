"""An orthographic camera that frames what it is shown."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_codec.errors import SettingsError

MARGIN = 0.04  # of the picture, on each side
MAX_ASPECT = 4  # of a picture whose shape follows the subject's
MAX_SIDE = 8192
MAX_ZOOM = 1000

UPRIGHT = {
    "x": ((0, -1, 0), (1, 0, 0), (0, 0, 1)),
    "y": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "z": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "-x": ((0, 1, 0), (-1, 0, 0), (0, 0, 1)),
    "-y": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "-z": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
}
"""For each up axis, the directions that a front view has to the right, up and toward the eye."""


@dataclass(frozen=True)
class View:
    """How to look at a subject.

    size: (width, height) in pixels, or the longer side of a picture shaped like the subject.
    azimuth, elevation: degrees that the eye moves to the right of the front view, and above it.
    zoom: magnifies around `center`, which is (x, y) in the whole view, from (0, 0) at the top
        left to (1, 1). A zoomed picture with one number for a size is square.
    """

    size: int | tuple[int, int] = 800
    azimuth: float = 0
    elevation: float = 0
    up: str = "y"
    zoom: float = 1
    center: tuple[float, float] = (0.5, 0.5)

    def __post_init__(self) -> None:
        if not 1 <= np.min(self.size) <= np.max(self.size) <= MAX_SIDE:
            raise SettingsError(f"size must be from 1 to {MAX_SIDE} pixels, not {self.size}")
        if self.up not in UPRIGHT:
            raise SettingsError(f"up must be one of {', '.join(UPRIGHT)}, not {self.up!r}")
        if not 1 / MAX_ZOOM <= self.zoom <= MAX_ZOOM:
            raise SettingsError(f"zoom must be from {1 / MAX_ZOOM} to {MAX_ZOOM}, not {self.zoom}")
        if not all(0 <= at <= 1 for at in self.center):
            raise SettingsError(f"center must be two fractions from 0 to 1, not {self.center}")
        if not math.isfinite(self.azimuth + self.elevation):
            raise SettingsError("azimuth and elevation must be finite numbers of degrees")

    def rotation(self) -> np.ndarray:
        """Rows that point to the right of the picture, down it, and away from the eye."""
        right, up, toward = np.array(UPRIGHT[self.up], np.float64)
        right, toward = _turned(right, toward, -self.azimuth)
        toward, up = _turned(toward, up, self.elevation)
        return np.array([right, -up, -toward])


@dataclass(frozen=True)
class Camera:
    """Takes positions to pixels. Depth is in pixels too, so angles are kept."""

    width: int
    height: int
    rotation: np.ndarray
    target: np.ndarray  # the position at the middle of the picture
    scale: float  # pixels per unit

    @classmethod
    def framing(cls, poses: Iterable[np.ndarray], view: View) -> Self:
        """One camera that holds every (V, 3) pose, so that a moving subject stays in view."""
        rotation = view.rotation()
        low, high = np.full(3, np.inf), np.full(3, -np.inf)
        for pose in poses:
            seen = rotation @ pose[np.isfinite(pose).all(axis=1)].T
            low = np.minimum(low, seen.min(axis=1, initial=np.inf))
            high = np.maximum(high, seen.max(axis=1, initial=-np.inf))
        if (low > high).any():
            low = high = np.zeros(3)
        span = (high - low)[:2]
        span = np.maximum(span, span.max() / MAX_ASPECT or 1) + 2 * MARGIN * span.max()
        size = np.array(view.size) * (span / span.max() if np.ndim(view.size) == 0 else 1)
        scale = (size / span).min()
        middle = (low + high) / 2
        middle[:2] += (np.array(view.center) - 0.5) * size / scale
        if view.zoom != 1:
            size = np.broadcast_to(view.size, 2)
        width, height = (max(round(side), 1) for side in size.tolist())
        return cls(width, height, rotation, middle @ rotation, float(scale * view.zoom))

    def project(self, positions: np.ndarray) -> np.ndarray:
        """(V, 3): x and y from the top left corner of the picture, and depth."""
        seen = (positions - self.target) @ (self.scale * self.rotation.T)
        return seen + np.array([self.width / 2, self.height / 2, 0])


def _turned(a: np.ndarray, b: np.ndarray, degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """Two axes, after `a` has turned toward `b`."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return cos * a + sin * b, cos * b - sin * a
