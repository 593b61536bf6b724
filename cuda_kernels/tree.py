"""The octree over sorted Morton codes (Algorithm 3), and the launches that walk it."""

from typing import Any

import cupy
import numpy as np

from cpu_fallback.interface import Array, TreeShape
from cuda_kernels import views
from cuda_kernels.device import THREADS, Device, tile_count

MAX_LEVELS = 21
"""All that 63 bits of code hold: kMaxLevels in tree.cuh."""

TOP_BLOCKS = 2 * THREADS
"""The levels of at most this many blocks share one launch, of one tile."""

ASCENT_LEVELS = 3
"""Below those, a launch climbs this many. With more, the tiles' shares would be too uneven."""


class Tree:
    """`Tree` in tree.cuh. Building one waits twice: for its size, and for the host's copy."""

    def __init__(
        self,
        device: Device,
        codes: Array,
        depth: int,
        predictive: bool,
        *,
        spatial_depth: int = MAX_LEVELS,
        weighs_items: bool = False,
    ) -> None:
        """Equal codes share a leaf, which weighs 1 unless it `weighs_items`."""
        self._device, self.depth, self.predictive = device, depth, predictive
        tile_starts, sizes = self._count_nodes(codes)
        level_starts = np.cumsum([0, *sizes])
        if level_starts[-1] > np.iinfo(np.int32).max - THREADS:
            raise MemoryError(f"an octree of {level_starts[-1]} nodes is too large to number")
        self.blocks, self.nodes = level_starts[-2:].tolist()
        self._descent, self._ascent = plan_launches(sizes[:-1])

        first_child = cupy.empty(self.blocks + 1, np.int32)
        occupancy = cupy.empty(self.blocks, np.uint8)
        weights = cupy.empty(self.nodes, np.int32)
        places = cupy.empty((self.nodes, 4), np.int16)
        neighbors = cupy.empty((self.blocks if predictive else 0, 6), np.int32)
        slopes = cupy.empty((level_starts[-3] if predictive else 0, 6, 3), np.int16)
        predicting = (neighbors, slopes) if predictive else (None, None)
        self._tables = first_child, occupancy, weights, places, *predicting
        self.struct = views.pack(
            *self._tables, depth, views.padded(level_starts, MAX_LEVELS + 2, np.int32)
        )
        self.starts = cupy.empty(sizes[-1] + 1, np.int32)
        """Where each leaf's codes start, and where the last one's end."""

        octants, centroids = cupy.empty(self.nodes, np.uint8), cupy.empty(self.blocks, np.uint32)
        found = tile_starts, octants, self.starts
        device.launch("link_nodes", len(codes), self.struct, codes, len(codes), *found)
        counted = self.starts if weighs_items else None
        self.ascend("weigh_levels", octants, counted, spatial_depth, centroids)
        if predictive:
            device.clear(neighbors[0])
            self.descend("fit_levels", centroids)
        self.shape = TreeShape(
            level_starts.astype(np.int32),
            *device.download(first_child, occupancy, weights, neighbors),
        )

    def descend(self, kernel: str, *arguments: Any) -> None:
        """Run a kernel that takes the tree and some levels, on all of them from the root down."""
        for levels, threads in self._descent:
            self._device.launch(kernel, threads, self.struct, levels, *arguments)

    def ascend(self, kernel: str, *arguments: Any) -> None:
        """The same, from the leaves up."""
        for levels, threads in self._ascent:
            self._device.launch(kernel, threads, self.struct, levels, *arguments)

    def _count_nodes(self, codes: Array) -> tuple[Array, list[int]]:
        """For each level: the first node that each tile of codes opens, and its size."""
        device, levels = self._device, self.depth + 1
        counts = cupy.empty((levels, tile_count(len(codes))), np.int32)
        sizes = cupy.empty(levels, np.int32)
        device.launch("count_nodes", len(codes), codes, len(codes), self.depth, counts)
        device.scan(counts, sizes)
        return counts, device.download(sizes)[0].tolist()


Launches = list[tuple[views.Struct, int]]
"""The `Levels` and the thread count of each."""


def plan_launches(sizes: list[int]) -> tuple[Launches, Launches]:
    """The descent and the ascent of levels that hold `sizes` blocks."""
    small, depth = sum(size <= TOP_BLOCKS for size in sizes), len(sizes)
    top = views.pack(0, small), THREADS
    descent = [(views.pack(level, level + 1), sizes[level]) for level in range(small, depth)]
    ascent = [
        (views.pack(max(end - ASCENT_LEVELS, small), end), sizes[end - 1])
        for end in range(depth, small, -ASCENT_LEVELS)
    ]
    return [top, *descent], [*ascent, top]
