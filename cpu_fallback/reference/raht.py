"""RAHT (Algorithms 4 and 5) and quantization (Algorithm 6), on the means of one level's blocks."""

import numpy as np

from cpu_fallback.interface import Steps
from cpu_fallback.reference.tree import SHARE_BITS, Level, round_shift

SPREAD_BITS = 16
TURNS = [(right & (right - 1), right) for right in (1, 3, 5, 7, 2, 6, 4)]
"""The octants at which each butterfly's two spans start: along z, then y, then x."""


class Butterflies:
    """Each block's seven butterflies, in arrays of (blocks, 8), at their right span's octant."""

    def __init__(self, level: Level) -> None:
        self._level = level
        weights = self._by_octant(level.child_weights[:, None])[..., 0]
        self.shares, self.spreads = np.zeros_like(weights), np.zeros_like(weights)
        for left, right in TURNS:
            both, product = (
                weights[:, left] + weights[:, right],
                weights[:, left] * weights[:, right],
            )
            self.shares[:, right] = ((weights[:, right] << SHARE_BITS) + both // 2) // both.clip(1)
            self.spreads[:, right] = root_ratio(both, product.clip(1)) * (product > 0)
            weights[:, left] = both
        # In this order, the butterflies belong to the children that are not first in their block.
        self._at = np.nonzero(self.spreads)
        self.owners = np.setdiff1d(np.arange(len(level.parent)), level.first)
        self.block, self.spread = self._at[0], self.spreads[self._at]

    def analyze(self, means: np.ndarray) -> np.ndarray:
        """The children's means to a gap for each butterfly."""
        values = self._by_octant(means)
        for left, right in TURNS:
            values[:, right] -= values[:, left]
            values[:, left] += round_shift(
                values[:, right] * self.shares[:, right, None], SHARE_BITS
            )
        return values[self._at]

    def synthesize(self, gaps: np.ndarray) -> np.ndarray:
        """The inverse, for blocks whose mean is zero."""
        values = np.zeros((*self.shares.shape, 3), np.int64)
        values[self._at] = gaps
        for left, right in reversed(TURNS):
            values[:, left] -= round_shift(
                values[:, right] * self.shares[:, right, None], SHARE_BITS
            )
            values[:, right] += values[:, left]
        return values[self._level.parent, self._level.octant]

    def _by_octant(self, rows: np.ndarray) -> np.ndarray:
        values = np.zeros((len(self._level.first), 8, rows.shape[1]), np.int64)
        values[self._level.parent, self._level.octant] = rows
        return values


def root_ratio(above: np.ndarray | int, below: np.ndarray) -> np.ndarray:
    """sqrt(above / below) in fixed point. The float root is exact for squares this small."""
    return np.sqrt((above << 2 * SPREAD_BITS) // below).astype(np.int64)


def gap_steps(steps: Steps, spreads: np.ndarray) -> np.ndarray:
    """(N, 3): the step of each gap, rounded up."""
    return -(-spreads[:, None] * np.array(steps) >> SPREAD_BITS)


def quantize(gaps: np.ndarray, steps: np.ndarray, rounding: int) -> tuple[np.ndarray, np.ndarray]:
    """The integers, and the squared error that each removes, in sixteenths of a squared step."""
    sixteenths = (16 * np.abs(gaps) - 8).clip(0) // steps
    counts = (sixteenths + rounding) >> 4
    gains = np.where(counts > 2, 128, counts.clip(max=2) * (2 * sixteenths - 16 * counts))
    return np.sign(gaps) * counts, gains
