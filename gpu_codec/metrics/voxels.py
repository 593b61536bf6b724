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

    def cells(self) -> np.ndarray:
        """(N, 3) int32."""
        cells = np.empty((len(self.codes), 3), np.int32)
        for start in range(0, len(cells), dense.BATCH_POINTS):
            part = slice(start, start + dense.BATCH_POINTS)
            cells[part] = morton_cells(self.codes[part])
        return cells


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
    kernels, all_codes, all_sums = Kernels(1), [], []
    for points, factors, colors in _point_batches(frame, grid, upsample, with_colors):
        batch = kernels.voxelize_points(points, factors, grid.depth)
        all_codes.append(batch.codes.copy())  # a view would keep the batch's order alive
        if colors is not None:
            sums = np.add.reduceat(
                colors.take(batch.order, axis=0), batch.starts[:-1], dtype=np.float32
            )
            all_sums.append(np.column_stack([sums, np.diff(batch.starts).astype(np.float32)]))
    codes = np.concatenate(all_codes)
    del all_codes  # at a great depth, there is a voxel for each point
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    codes = codes[starts]
    if not with_colors:
        return VoxelCloud(codes, None)

    def total(column: int) -> np.ndarray:
        return np.add.reduceat(
            np.concatenate([each[:, column] for each in all_sums])[order], starts
        )

    means, counts = np.empty((len(codes), 3), np.float32), total(3)
    for channel in range(3):
        means[:, channel] = total(channel) / counts
    return VoxelCloud(codes, means)


def _point_batches(
    frame: Frame, grid: Grid, upsample: int, with_colors: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """Points, the `Grid.factors` that place them, and their colors."""
    if frame.faces is None or not len(frame.faces):
        for start in range(0, len(frame.vertices), dense.BATCH_POINTS):
            part = slice(start, start + dense.BATCH_POINTS)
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
