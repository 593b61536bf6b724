"""Which triangle or point each pixel sees: a depth buffer in NumPy."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

BATCH = 1 << 15  # rows or fragments at a time, which stay in the cache under any overdraw
_NOTHING = np.iinfo(np.int64).max
_DEPTH_STEPS = (1 << 31) - 2


class DepthBuffer:
    """Each pixel holds a depth above an item's number, so one minimum settles both."""

    def __init__(self, width: int, height: int, near: float, far: float) -> None:
        self._keys = np.full((height, width), _NOTHING)
        self._near, self._per_depth = near, _DEPTH_STEPS / max(far - near, 1e-9)

    def items(self) -> np.ndarray:
        """(H, W): the nearest item's number, or -1."""
        return np.where(self._keys == _NOTHING, -1, self._keys & 0xFFFFFFFF)

    def depths(self) -> np.ndarray:
        """(H, W): the nearest item's depth. Empty pixels are at the far plane."""
        return (self._keys >> 32) / self._per_depth + self._near

    def draw_triangles(self, corners: np.ndarray) -> None:
        """Draw (F, 3, 3) corners as items 0 to F - 1.

        Two faces compute a shared edge from the same ends in the same order, so no pixel center
        falls between them.
        """
        height, width = self._keys.shape
        by_height = np.argsort(corners[:, :, 1], axis=1)[:, :, None]
        top, middle, bottom = np.take_along_axis(corners, by_height, axis=1).transpose(1, 0, 2)
        for face, row in _spans(top[:, 1], bottom[:, 1], height):
            y, a, b, c = row + 0.5, *(end.take(face, axis=0) for end in (top, middle, bottom))
            is_upper = (y < b[:, 1])[:, None]
            one = _crossing(a, c, y)
            other = _crossing(np.where(is_upper, a, b), np.where(is_upper, b, c), y)
            left, right = np.minimum(one[0], other[0]), np.maximum(one[0], other[0])
            slope = (other[1] - one[1]) / np.where(left < right, other[0] - one[0], 1)
            for span, column in _spans(left, right, width):
                depth = one[1][span] + slope[span] * (column + 0.5 - one[0][span])
                pixel = row[span] * width + column
                np.minimum.at(self._keys.ravel(), pixel, self._key(depth, face[span]))

    def draw_points(self, points: np.ndarray, side: int, first_item: int = 0) -> None:
        """Draw (N, 3) points as squares of `side` pixels: a corner each, then a minimum filter."""
        height, width = self._keys.shape
        side = min(side, max(height, width))
        keys = np.full((height + side - 1, width + side - 1), _NOTHING)
        x, y = np.floor(points[:, :2] + (side - 1) / 2).T
        seen = np.flatnonzero((x >= 0) & (x < keys.shape[1]) & (y >= 0) & (y < keys.shape[0]))
        pixel = (y[seen] * keys.shape[1] + x[seen]).astype(np.intp)
        np.minimum.at(keys.ravel(), pixel, self._key(points[seen, 2], seen + first_item))
        covered = 1
        while covered < side:
            step = min(covered, side - covered)
            keys = np.minimum(keys[step:], keys[:-step])
            keys = np.minimum(keys[:, step:], keys[:, :-step])
            covered += step
        np.minimum(self._keys, keys, out=self._keys)

    def _key(self, depth: np.ndarray, item: np.ndarray) -> np.ndarray:
        steps = ((depth - self._near) * self._per_depth).clip(0, _DEPTH_STEPS)
        return steps.astype(np.int64) << 32 | item


def _crossing(start: np.ndarray, end: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(2, N): the x and the depth at which each edge meets its row."""
    along = (y - start[:, 1]) / (end[:, 1] - start[:, 1])
    return start.T[::2] + along * (end - start).T[::2]


def _spans(low: np.ndarray, high: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (interval, pixel), for every pixel whose center is in [low, high)."""
    first, stop = (np.ceil(end - 0.5).clip(0, size).astype(np.intp) for end in (low, high))
    counts = stop - first
    ends = np.cumsum(counts)
    cuts = np.searchsorted(ends, np.arange(0, counts.sum(), BATCH), side="right")
    for start, end in pairwise([*cuts, len(counts)]):
        interval = np.repeat(np.arange(start, end), counts[start:end])
        before = ends[start] - counts[start]
        yield interval, np.arange(before, before + len(interval)) + (stop - ends)[interval]
