"""Positions into fixed point and back: the only floating point. `grid` is `Grid.factors()`."""

import numpy as np

from cpu_fallback.interface import FRACTION_BITS
from cpu_fallback.reference.morton import morton_cells


def to_fixed(positions: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Whole numbers, kept as float64 so that NaN and far-off values can still be told."""
    with np.errstate(over="ignore"):
        return np.floor((positions.astype(np.float64) - grid[:3]) * grid[6]) - grid[3:6]


def to_user(fixed: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return (fixed + grid[3:6]) * grid[7] + grid[:3]


def to_voxels(positions: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The voxels of positions that lie inside the grid."""
    return to_fixed(positions, grid).astype(np.int32) >> FRACTION_BITS


def fixed_centers(voxels: np.ndarray) -> np.ndarray:
    return (2 * voxels.astype(np.int64) + 1) << (FRACTION_BITS - 1)


def voxel_centers(voxels: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return to_user(fixed_centers(voxels), grid)


def place_points(codes: np.ndarray, grid: np.ndarray, points: np.ndarray) -> None:
    points[:] = voxel_centers(morton_cells(codes), grid)


def survey(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, int, bool]:
    """The fields of `Extent`."""
    finite = points[np.isfinite(points).all(axis=1)].astype(np.float64)
    low, high = finite.min(axis=0, initial=np.inf), finite.max(axis=0, initial=-np.inf)
    return low, high, len(points) - len(finite), bool((np.floor(finite) == finite).all())
