"""What an encoder is asked to do."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from gpu_codec.bitstream.key_header import PROFILES
from gpu_codec.errors import SettingsError
from gpu_codec.lattice import Lattice, is_usable_voxel

DEFAULT_DEPTH = 10
DEFAULT_QUALITY = 7
MAX_SET_DEPTH = 16
MIN_STEP, MAX_STEP = 1 / 256, 4096


@dataclass(frozen=True)
class Settings:
    """An encoder's settings. docs/settings.md says how to choose them.

    profile: "main", or "baseline" for the paper's codec.
    depth: the scene is 2**depth voxels across. None means 10, or an integer cloud's own grid.
    color_depth: the same for the color of triangle clouds. None means `depth`.
    color_step: in 8-bit levels. motion_step: in voxels.
    gof: every frame whose number is a multiple of this is a key frame.
    bounds: (low xyz, high xyz), whose longest side is 2**depth voxels. Nothing is clipped to it.
    voxel_size: in the user's units, in place of a size that follows from `depth`.
    bitrate: bits per second, at `fps` frames a second. The steps are then only a start.
    keep_order: return vertices, faces and corners in the order given, at a cost in size.
    key_color_step: None means `color_step` in "baseline", and a finer step in "main".
    threads: None means one for each core.
    """

    profile: str = "main"
    depth: int | None = None
    color_depth: int | None = None
    color_step: float = 16
    motion_step: float = 1
    gof: int = 30
    bounds: Any = None
    voxel_size: float | None = None
    bitrate: float | None = None
    keep_order: bool = False
    fps: float = 30
    key_color_step: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.profile not in PROFILES:
            raise SettingsError(f"profile must be main or baseline, not {self.profile!r}")
        for name, kind, low, high in (
            ("depth", Integral, 1, MAX_SET_DEPTH),
            ("color_depth", Integral, 1, MAX_SET_DEPTH + 1),
            ("color_step", Real, MIN_STEP, MAX_STEP),
            ("key_color_step", Real, MIN_STEP, MAX_STEP),
            ("motion_step", Real, MIN_STEP, MAX_STEP),
            ("gof", Integral, 1, 1 << 62),
            ("voxel_size", Real, 1e-200, 1e200),
            ("bitrate", Real, 1, 1e15),
            ("fps", Real, 1e-6, 1e6),
            ("threads", Integral, 1, 1024),
        ):
            value = getattr(self, name)
            if value is None and getattr(Settings, name) is None:
                continue
            if isinstance(value, bool) or not isinstance(value, kind) or not low <= value <= high:  # type: ignore[operator]
                what = "a whole number" if kind is Integral else "a number"
                raise SettingsError(
                    f"{name} must be {what} from {low:g} to {high:g}, not {value!r}"
                )
            object.__setattr__(self, name, int(value) if kind is Integral else float(value))  # type: ignore[call-overload]
        object.__setattr__(self, "keep_order", bool(self.keep_order))
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _checked_bounds(self.bounds))

    @classmethod
    def for_quality(cls, quality: float = DEFAULT_QUALITY, **others: Any) -> "Settings":
        """Steps and a color depth that go together, from 1 (smallest) to 10 (closest).

        Each point is about 1.4 times the last in precision. `others` are settings, and win.
        """
        if not (isinstance(quality, Real) and 1 <= quality <= 10):
            raise SettingsError(f"quality must be from 1 to 10, not {quality!r}")
        depth = cls(depth=others.get("depth")).lattice_depth
        chosen = {
            "color_step": round(16 * 2 ** ((5 - quality) / 2), 1),
            "motion_step": round(2 ** ((DEFAULT_QUALITY - quality) / 3), 2),
            "color_depth": depth + 1 if quality >= 5 else None,
        }
        return cls(**chosen | others)

    @property
    def lattice_depth(self) -> int:
        return self.depth or DEFAULT_DEPTH

    @property
    def finer(self) -> int:
        """How many levels color has beyond geometry's."""
        return (self.color_depth or self.lattice_depth) - self.lattice_depth

    def lattice(self) -> Lattice | None:
        """The lattice, if the settings fix it. Otherwise the first frame does."""
        if self.bounds is None:
            size = self.voxel_size
            return None if size is None else Lattice((0.0, 0.0, 0.0), size, self.lattice_depth)
        size = self.voxel_size or math.ldexp(_longest_side(*self.bounds), -self.lattice_depth)
        return Lattice(self.bounds[0], size, self.lattice_depth)


def _longest_side(low: tuple[float, ...], high: tuple[float, ...]) -> float:
    return max(end - start for start, end in zip(low, high, strict=True))


def _checked_bounds(bounds: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
    try:
        corners = np.array(bounds, np.float64)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.shape == (2, 3) and np.isfinite(corners).all() and (corners[0] <= corners[1]).all():
        low, high = map(tuple, corners.tolist())
        if is_usable_voxel(_longest_side(low, high) / (1 << MAX_SET_DEPTH)):
            return low, high
    raise SettingsError(f"bounds must be (low xyz, high xyz), finite and apart, not {bounds!r}")
