"""The signal coder: predictive RAHT on one tree, over the frames of one group.

A child's mean is its parent's, plus its offset, less the block's mean offset. The offset is a
spatial part, from the gradient at the parent, plus a detail, which is what the frames hand on.
With neither prediction, this is the paper's RAHT of the change since the last frame.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpu_fallback.interface import Steps
from cpu_fallback.reference.raht import Butterflies, gap_steps, quantize, root_ratio
from cpu_fallback.reference.tree import CUBE_BITS, Tree, round_shift

BLEND_BITS = 4
BLEND_BLOCKS = 1024


class Signal(NamedTuple):
    limit: int
    has_velocity: bool


COLOR, MOTION = Signal(1 << 16, False), Signal(1 << 27, True)


class SignalCoder:
    """Lists here have an entry for each level of nodes, from the root to the leaves."""

    def __init__(self, tree: Tree, signal: Signal) -> None:
        self._tree, self._signal = tree, signal
        self._butterflies = [Butterflies(level) for level in tree.levels]
        self._details = [np.zeros((size, 3), np.int64) for size in np.diff(tree.level_starts)]
        self._older = list(self._details)
        self._root_spread = root_ratio(1, tree.levels[0].weights)

    def encode(
        self, leaves: np.ndarray, steps: Steps, rounding: int, tolls: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes, values and blends of `Symbols`."""
        tree = self._tree
        targets = [leaves]
        for level in reversed(tree.levels):
            targets.insert(0, level.block_means(targets[0]))
        blends = [self._choose_blend(index, targets) for index in range(len(tree.levels))]
        integers = np.zeros((tree.level_starts[-1], 3), np.int32)
        is_lonely = np.zeros(1, bool)  # whether the block above has no nonzero

        def for_root(predicted: np.ndarray, step: np.ndarray) -> np.ndarray:
            integers[:1], _ = quantize(targets[0] - predicted, step, rounding)
            return integers[:1]

        def for_level(index: int, offsets: np.ndarray, step: np.ndarray) -> np.ndarray:
            nonlocal is_lonely
            level, butterflies = tree.levels[index], self._butterflies[index]
            found, gains = quantize(
                butterflies.analyze(targets[index + 1] - offsets), step, rounding
            )
            block_gains = np.zeros((len(level.first), 3), np.int64)
            np.add.at(block_gains, butterflies.block, gains)
            found *= (block_gains >= np.where(is_lonely, tolls[1], tolls[0])[:, None])[
                butterflies.block
            ]
            is_lonely = is_lonely | (np.bitwise_count(level.occupancy) > 1)
            is_lonely[butterflies.block[found.any(axis=1)]] = False
            is_lonely = is_lonely[level.parent]
            integers[tree.level_starts[index + 1] + butterflies.owners] = found
            return found

        self._descend(blends, steps, for_root, for_level)
        nodes = np.flatnonzero(integers.any(axis=1)).astype(np.int32)
        return nodes, integers[nodes], np.array(blends, np.uint8)

    def decode(
        self, nodes: np.ndarray, values: np.ndarray, blends: np.ndarray, steps: Steps
    ) -> np.ndarray:
        """The leaves' means."""
        starts = self._tree.level_starts
        integers = np.zeros((starts[-1], 3), np.int64)
        integers[nodes] = values
        return self._descend(
            blends.tolist(),
            steps,
            lambda *_: integers[:1],
            lambda index, *_: integers[starts[index + 1] + self._butterflies[index].owners],
        )

    def _descend(
        self,
        blends: list[int],
        steps: Steps,
        for_root: Callable[[np.ndarray, np.ndarray], np.ndarray],
        for_level: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Reconstruct a frame from the root down, asking the caller for each level's integers."""
        limit = self._signal.limit
        predicted, step = self._detail(0, blends[0]), gap_steps(steps, self._root_spread)
        means = _limited(predicted + _limited(for_root(predicted, step) * step, 4 * limit), limit)
        history = [means]
        for index, level in enumerate(self._tree.levels):
            butterflies = self._butterflies[index]
            spatial, detail = self._spatial(index, means), self._detail(index + 1, blends[index])
            step = gap_steps(steps, butterflies.spread)
            integers = for_level(index, _limited(spatial + detail, limit), step)
            change = butterflies.synthesize(_limited(integers * step, 4 * limit))
            history.append(_limited(detail + change, 2 * limit))
            offsets = _limited(spatial + history[-1], limit)
            means = _limited((means - level.block_means(offsets))[level.parent] + offsets, limit)
        self._details, self._older = history, self._details
        return means

    def _spatial(self, index: int, means: np.ndarray) -> np.ndarray:
        """The offsets of a level's children that the gradient of its `means` gives."""
        level = self._tree.levels[index]
        if not self._tree.predictive:
            return np.zeros_like(level.offsets)
        around = means[level.neighbors]
        if level is self._tree.levels[-1]:
            gradient = (around[:, 1::2] - around[:, ::2]) * 5 >> 3
        else:
            gradient = level.slopes.transpose(0, 2, 1) @ (around - means[:, None]) >> CUBE_BITS
        return (level.offsets[:, None] @ gradient[level.parent])[:, 0] >> CUBE_BITS

    def _past(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A base and a trend: color fades its last detail, and motion extends its last change."""
        last = self._details[index]
        if self._signal.has_velocity:
            return last, last - self._older[index]
        return np.zeros_like(last), last

    def _detail(self, index: int, blend: int) -> np.ndarray:
        base, trend = self._past(index)
        return _limited(base + round_shift(trend * blend, BLEND_BITS), 2 * self._signal.limit)

    def _choose_blend(self, index: int, targets: list[np.ndarray]) -> int:
        """Least squares over the gaps between siblings, in evenly spaced blocks, open loop."""
        plain = 0 if self._signal.has_velocity else 1 << BLEND_BITS  # the last frame as it was
        if not self._tree.predictive:
            return plain
        level, butterflies = self._tree.levels[index], self._butterflies[index]
        stride = -(-len(level.first) // BLEND_BLOCKS)
        children = butterflies.owners[butterflies.block % stride == 0]
        base, trend = self._past(index + 1)
        wanted = targets[index + 1] - self._spatial(index, targets[index]) - base
        wanted, trend = (
            _limited(rows[children] - rows[children - 1], 1 << 19) for rows in (wanted, trend)
        )
        along, energy = int((wanted * trend).sum()), int((trend * trend).sum())
        if energy == 0:
            return plain
        return min(max(((along << BLEND_BITS) + energy // 2) // energy, 0), 1 << BLEND_BITS)


def _limited(values: np.ndarray, limit: int) -> np.ndarray:
    return values.clip(-limit, limit)
