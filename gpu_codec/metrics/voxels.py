"""Frames as voxelized point clouds, on which matching and projection are measured."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpu_fallback.interface import FRACTION_BITS, MAX_DEPTH, Grid
from cpu_fallback.native import Kernels
from cpu_fallback.reference.grid import to_fixed
from cpu_fallback.reference.morton import morton_cells
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.errors import FrameError
from gpu_codec.frame import Frame
from gpu_codec.lattice import Lattice
from gpu_codec.metrics import dense

_ONE = 1 << FRACTION_BITS


class VoxelCloud(NamedTuple):
    codes: np.ndarray  # (N,) int64 Morton codes, rising
    colors: np.ndarray | None  # (N, 3) float32: each voxel's mean, in RGB levels

    def cells(self, which: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(N, 3) integers."""
        return morton_cells(self.codes[which])

    def coordinates(self, axis: int) -> np.ndarray:
        """One column of `cells`, made without the memory for the others."""
        parts = dense.point_batches(len(self.codes))
        return np.concatenate([self.cells(part)[:, axis].astype(np.int32) for part in parts])


def enclosing_grid(lattice: Lattice, *frames: Frame) -> Grid:
    """An octree of the lattice's voxels that holds the frames, inside its nominal cube or not."""
    corners = np.concatenate([[f.vertices.min(axis=0), f.vertices.max(axis=0)] for f in frames])
    voxels = to_fixed(corners, lattice.grid(0, (0, 0, 0), 1).factors()) // _ONE
    low, span = voxels.min(axis=0), np.ptp(voxels, axis=0).max() + 1  # one more, for rounding
    if not span < 1 << MAX_DEPTH:
        raise FrameError(f"it spans {span:g} voxels, and the metrics hold {1 << MAX_DEPTH}")
    x, y, z = map(int, low)
    return lattice.grid(0, (x, y, z), int(span).bit_length())


def voxelize(frame: Frame, grid: Grid, upsample: int, with_colors: bool) -> VoxelCloud:
    """The voxels of a frame's faces refined by `upsample` or, if it has none, of its vertices."""
    # At a great depth there is a voxel for each point. So the voxels are found first and colored
    # in a second pass, which takes a third of the memory that merging colored batches would.
    kernels = Kernels(1)
    codes = np.concatenate(
        [
            kernels.voxelize_points(points, factors, grid.depth).codes.copy()
            for points, factors, _ in _points(frame, grid, upsample, False)
        ]
    )
    codes.sort()
    codes = codes[np.append(True, codes[1:] != codes[:-1])]
    if not with_colors:
        return VoxelCloud(codes, None)
    sums, counts = np.zeros((len(codes), 3), np.float32), np.zeros(len(codes), np.float32)
    for points, factors, colors in _points(frame, grid, upsample, True):
        assert colors is not None
        batch = kernels.voxelize_points(points, factors, grid.depth)
        voxels, grouped = np.searchsorted(codes, batch.codes), colors.take(batch.order, axis=0)
        sums[voxels] += np.add.reduceat(grouped, batch.starts[:-1], dtype=np.float32)
        counts[voxels] += np.diff(batch.starts)
    sums /= counts[:, None]
    return VoxelCloud(codes, sums)


def _points(
    frame: Frame, grid: Grid, upsample: int, with_colors: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """Points, the `Grid.factors` that place them, and their colors."""
    if frame.faces is None or not len(frame.faces):
        for part in dense.point_batches(len(frame.vertices)):
            points = np.ascontiguousarray(frame.vertices[part], np.float64)
            yield points, grid.factors(), frame.colors[part] if with_colors else None
        return
    # With corners in fixed point the weighted sums are whole numbers, so a point on a voxel's
    # wall belongs to the upper voxel, and not to whichever one a rounding error picks.
    factors = grid.factors()
    corners = (np.rint((frame.vertices - factors[:3]) * factors[6]) - factors[3:6])[frame.faces]
    weights = barycentric_grid(upsample).astype(np.float64)
    of_sums = Grid((-0.5, -0.5, -0.5), upsample * _ONE, (0, 0, 0), grid.depth).factors()
    for faces in dense.batches(len(corners), upsample):
        colors = dense.colors_at(frame, faces, upsample).reshape(-1, 3) if with_colors else None
        yield (weights @ corners[faces]).reshape(-1, 3), of_sums, colors
