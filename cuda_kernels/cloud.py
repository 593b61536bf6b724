"""Point clouds on the device, and the survey of a key frame's extent."""

import cupy
import numpy as np

from cpu_fallback.interface import Array, Extent, Grid, NextLevel, Quantizer, Symbols, TreeShape
from cpu_fallback.ranges import stage
from cuda_kernels import views
from cuda_kernels.color import ColorDecoder, ColorEncoder
from cuda_kernels.device import THREADS, Device, tile_count
from cuda_kernels.report import Report
from cuda_kernels.tree import Tree
from cuda_kernels.voxelize import Voxels, sort_points

SURVEY_TILES = 128
"""At most. The host reduces an `Extent` for each of their warps."""


def survey(device: Device, points: Array) -> Extent:
    threads = min(tile_count(len(points)), SURVEY_TILES) * THREADS or THREADS
    with device.working():
        extents = cupy.empty((threads // 32, 8), np.float64)
        device.launch("survey_points", threads, views.numbers(device, points), len(points), extents)
        low, high, faults = np.split(device.download(extents)[0], [3, 6], axis=1)
    not_finite, not_whole = faults.sum(axis=0)
    return Extent(low.min(axis=0), high.max(axis=0), int(not_finite), not not_whole)


class DeviceCloud:
    def __init__(self, device: Device, points: Array, grid: Grid, predictive: bool) -> None:
        self._device = device
        with device.working():
            with stage("voxelize"):
                codes, order = sort_points(device, points, grid)
            with stage("tree"):
                self._tree = Tree(device, codes, grid.depth, predictive)
        self._voxels = Voxels(device, self._tree.starts, order)
        self.tree = self._tree.shape

    def encode(self, colors: Array, quantizer: Quantizer) -> Symbols:
        device = self._device
        with device.working():
            report = Report(device, 0, self._voxels.count)
            coder = ColorEncoder(device, self._tree, self._voxels, report)
            return coder.encode_alone(device.borrow(colors), quantizer)


class GrownCloud:
    """Each level waits once, as the host needs its neighbors to read its occupancy."""

    def __init__(self, device: Device, next_level: NextLevel, grid: Grid, predictive: bool) -> None:
        self._device, self._grid, self._predictive = device, grid, predictive
        with device.working():
            self._codes = device.clear(cupy.empty(1, np.int64))
            neighbors = device.clear(cupy.empty((1, 6), np.int32))
            known = np.zeros((1, 6), np.int32)
            for level in range(grid.depth):
                occupancy = next_level(known)
                with stage("tree"):
                    is_last = level + 1 == grid.depth
                    neighbors = self._grow(occupancy, None if is_last else neighbors)
                    if not is_last:
                        [known] = device.download(neighbors)

    def plan_color(self) -> TreeShape:
        with self._device.working(), stage("tree"):
            self._tree = Tree(self._device, self._codes, self._grid.depth, self._predictive)
        return self._tree.shape

    def points(self, dtype: type) -> Array:
        device, count = self._device, len(self._codes)
        with device.working(), device.results(((count, 3), dtype)) as [points]:
            placed = views.factors(self._grid), count, views.reals(points)
            device.launch("place_points", points.size, self._codes, *placed)
        return points

    def colors(self, symbols: Symbols) -> Array:
        device = self._device
        with device.working():
            decoder = ColorDecoder(device, self._tree, None)
            decoder.decode(symbols)
            with device.results(((len(self._codes), 3), np.uint8)) as [colors]:
                decoder.spread(colors)
        return colors

    def _grow(self, occupancy: np.ndarray, neighbors: Array | None) -> Array:
        """Go one level down. Returns its neighbors, if given those of the level above."""
        device, blocks = self._device, len(self._codes)
        count = int(np.bitwise_count(occupancy).sum())
        level = device.upload(occupancy), blocks
        first_child, codes = cupy.empty(blocks, np.int32), cupy.empty(count, np.int64)
        tile_starts = cupy.empty((1, tile_count(blocks)), np.int32)
        device.launch("count_children", blocks, *level, first_child, tile_starts)
        device.scan(tile_starts, cupy.empty(1, np.int32))
        device.launch("grow_codes", blocks, *level, tile_starts, self._codes, first_child, codes)
        self._codes = codes
        if neighbors is None:
            return None
        found = cupy.empty((count, 6), np.int32)
        device.launch("grow_neighbors", blocks, *level, first_child, neighbors, found)
        return found
