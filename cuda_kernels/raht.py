"""The signal coder: predictive RAHT on one tree, over the frames of one group. See raht.cuh."""

import cupy
import numpy as np

from cpu_fallback.interface import Array, Quantizer, Symbols
from cpu_fallback.reference.predict import BLEND_BLOCKS
from cuda_kernels import views
from cuda_kernels.device import Device, tile_count
from cuda_kernels.report import MOTION, Report
from cuda_kernels.tree import MAX_LEVELS, Tree


def rows(count: int) -> Array:
    """Room for `count` of `Row` in arithmetic/lanes.h."""
    return cupy.empty((count, 4), np.int32)


class _Coder:
    def __init__(self, device: Device, tree: Tree, slot: int, means: int) -> None:
        self._device, self._tree, self._slot = device, tree, slot
        self._signal = "motion" if slot == MOTION else "color"
        self._means = rows(means)
        self._details = device.clear(rows(tree.nodes))
        self._older = device.clear(rows(tree.nodes)) if slot == MOTION else None
        self._history = views.pack(self._means, self._details, self._older)


class SignalEncoder(_Coder):
    """Holds all the memory that a frame needs."""

    def __init__(self, device: Device, tree: Tree, slot: int, report: Report) -> None:
        super().__init__(device, tree, slot, tree.blocks)
        self._targets = rows(tree.nodes)
        self.leaves = self._targets[tree.blocks :]
        """Where the caller puts each frame's signal."""
        self._flags = cupy.empty((2, tree.blocks + 1), np.uint8)
        # The blends' sums, then the tiles' counts and a zero, so that one fill clears them all.
        sum_words = 4 * tree.depth
        self._tallies = cupy.empty(sum_words + tile_count(tree.blocks + 1) + 1, np.int32)
        self._tile_counts, self._count = self._tallies[None, sum_words:], report.count(slot)
        self._analysis = views.pack(
            self._targets, *self._flags, self._tallies, self._tile_counts, report.rows, slot
        )

    def encode(self, quantizer: Quantizer) -> None:
        """Add the symbols of `leaves` to the report. Motion goes before color."""
        device, tree, signal = self._device, self._tree, self._signal
        state = self._history, self._analysis
        device.clear(self._tallies)
        tree.ascend(f"average_{signal}_levels", self._targets)
        if tree.predictive:
            device.launch(f"sum_{signal}_blends", tree.depth * BLEND_BLOCKS, tree.struct, *state)
        steps, rounding, tolls = quantizer
        packed = views.pack(np.array([*steps, rounding, *tolls], np.int32))
        tree.descend(f"encode_{signal}_levels", *state, packed)
        device.scan(self._tile_counts, self._count)
        device.launch("gather_nonzeros", tree.blocks + 1, tree.struct, self._analysis)


class SignalDecoder(_Coder):
    def __init__(self, device: Device, tree: Tree, slot: int) -> None:
        super().__init__(device, tree, slot, tree.nodes)
        self.leaves = self._means[tree.blocks :]
        """The latest frame's signal."""

    def decode(self, symbols: Symbols) -> None:
        nonzeros = self._device.upload(np.column_stack([symbols.nodes, symbols.values]))
        steps = np.array(symbols.steps, np.int32)
        blends = views.padded(symbols.blends, MAX_LEVELS, np.uint8)
        packed = views.pack(nonzeros, len(nonzeros), steps, blends)
        self._tree.descend(f"decode_{self._signal}_levels", self._history, packed)
