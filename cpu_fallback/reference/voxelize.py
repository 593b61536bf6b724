"""Voxelization (Algorithm 2): items sorted into voxels by Morton code."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.reference.grid import to_voxels
from cpu_fallback.reference.morton import morton_codes
from cpu_fallback.reference.refine import refine


class Voxels(NamedTuple):
    """Voxel v holds the items order[starts[v]:starts[v + 1]], in rising order."""

    codes: np.ndarray
    starts: np.ndarray
    order: np.ndarray


def voxelize_cells(cells: np.ndarray, depth: int) -> Voxels:
    codes = morton_codes(cells)
    order = np.argsort(codes, kind="stable")
    unique, firsts = np.unique(codes[order], return_index=True)
    return Voxels(unique, np.append(firsts, len(codes)).astype(np.int32), order.astype(np.int32))


def voxelize_samples(
    corners: np.ndarray, faces: np.ndarray, upsample: int, finer: int, depth: int
) -> Voxels:
    return voxelize_cells(refine(corners, faces, upsample, finer), depth)


def voxelize_points(points: np.ndarray, grid: np.ndarray, depth: int) -> Voxels:
    return voxelize_cells(to_voxels(points, grid), depth)


def voxel_sums(values: np.ndarray, starts: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The sum of each voxel's rows."""
    return np.add.reduceat(values[order].astype(np.int64), starts[:-1])


def spread(values: np.ndarray, starts: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Each voxel's row, handed to each of its items."""
    rows = np.empty((len(order), 3), values.dtype)
    rows[order] = np.repeat(values, np.diff(starts), axis=0)
    return rows
