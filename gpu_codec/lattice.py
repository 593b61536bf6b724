"""A stream's one lattice of voxels, and where on it each key frame's octree stands."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpu_fallback.interface import FRACTION_BITS, MAX_DEPTH, Extent, Grid
from cpu_fallback.reference.grid import to_fixed
from gpu_codec.errors import FrameError

MAX_OFFSET = 1 << 44  # voxels; in fixed point, a double still holds that exactly
MAX_SHIFT = 255


def is_usable_voxel(size: float) -> bool:
    """Whether `size` stays a normal double under every shift and in fixed point."""
    return 1e-200 <= size <= 1e200


class Placement(NamedTuple):
    shift: int
    offset: tuple[int, int, int]
    depth: int


@dataclass(frozen=True)
class Lattice:
    """Voxels of `voxel_size`, with a corner at `origin`. The nominal cube is 2**depth across."""

    origin: tuple[float, float, float]
    voxel_size: float
    depth: int

    @classmethod
    def around(cls, extent: Extent, depth: int) -> "Lattice":
        """2**depth voxels across the extent's longest side, its maximum included."""
        with np.errstate(over="ignore"):
            side = float((extent.high - extent.low).max())
        voxel_size = math.ldexp(side * (1 + 2**-30), -depth)
        if not is_usable_voxel(voxel_size):
            raise FrameError(f"the vertices span {side:g} units, which no voxel size can divide")
        x, y, z = extent.low.tolist()
        return cls((x + 0.0, y + 0.0, z + 0.0), voxel_size, depth)  # -0.0 depends on the order read

    @classmethod
    def centered_on(cls, point: np.ndarray, depth: int) -> "Lattice":
        """For a frame with no extent, which says nothing of the scene's scale."""
        exponent = math.frexp(float(np.abs(point).max()))[1]
        voxel_size = math.ldexp(1, min(max(exponent - 17, -90), 600))
        x, y, z = (point - voxel_size / 2).tolist()
        return cls((x, y, z), voxel_size, depth)

    @classmethod
    def of_integers(cls, extent: Extent) -> "Lattice":
        """The lattice whose voxels' centers are the integers."""
        span = min((extent.high - extent.low).max(), (1 << MAX_DEPTH) - 1)
        return cls((-0.5, -0.5, -0.5), 1.0, max(int(span).bit_length(), 1))

    @property
    def is_integer(self) -> bool:
        return self.origin == (-0.5, -0.5, -0.5) and self.voxel_size == 1

    def grid(self, shift: int, offset: tuple[int, int, int], depth: int) -> Grid:
        return Grid(self.origin, math.ldexp(self.voxel_size, shift), offset, depth)

    def place(self, extent: Extent, shift: int, max_depth: int) -> Placement:
        """An octree that holds `extent`, with voxels of 2**shift, or larger if they must be."""
        corners = np.array([extent.low, extent.high])
        for tried in range(shift, MAX_SHIFT + 1):
            fixed = to_fixed(corners, self.grid(tried, (0, 0, 0), 1).factors())
            if not np.abs(fixed).max() <= MAX_OFFSET << FRACTION_BITS:
                continue
            low, high = fixed.astype(np.int64) >> FRACTION_BITS
            nominal = min(max(self.depth - tried, 1), max_depth)
            # Within the nominal cube the octree is that cube, as in the paper.
            offset = np.where((low >= 0) & (high < 1 << nominal), 0, low)
            depth = max(int((high - offset).max()).bit_length(), nominal)
            if depth <= max_depth:
                x, y, z = offset.tolist()
                return Placement(tried, (x, y, z), depth)
        raise FrameError(
            f"the vertices reach {np.abs(corners).max():g}, "
            f"too far for voxels of {self.voxel_size:g}"
        )
