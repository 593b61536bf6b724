"""What the encoder's kernels tell the host of one frame: `Report` in report.cuh."""

from typing import NamedTuple

import cupy
import numpy as np

from cpu_fallback.interface import Array, Steps, Symbols
from cuda_kernels.device import Device, pinned_bytes
from cuda_kernels.tree import MAX_LEVELS

MOTION, COLOR = 0, 1
"""The signals' slots."""

HEADER = np.dtype(
    [
        ("parting_error", np.int64),
        ("counts", np.int32, 2),
        ("rejected", np.int32),
        ("has_moved", np.int32),
        ("blends", np.uint8, (2, MAX_LEVELS)),
        ("padding", np.uint8, 56 - 2 * MAX_LEVELS),
    ],
    align=True,
)
ROW_BYTES = 16
_HEADER_ROWS = HEADER.itemsize // ROW_BYTES


def first_nonzeros(vertices: int, color_voxels: int) -> int:
    """How many nonzeros come with the header. At usual steps a predicted frame has fewer."""
    return min(vertices + color_voxels // 32 + 1024, vertices + color_voxels)


class Findings(NamedTuple):
    """A report on the host. Its arrays last until the next one is fetched."""

    header: np.void
    nonzeros: np.ndarray  # (N, 4) int32: a node and its integers

    def symbols(self, slot: int, depth: int, steps: Steps) -> Symbols:
        rows = np.split(self.nonzeros, self.header["counts"][:1])[slot]
        blends = self.header["blends"][slot, :depth]
        return Symbols(rows[:, 0].copy(), rows[:, 1:].copy(), blends.copy(), steps)


class Report:
    """Has room for a nonzero for each leaf, which is as many as a tree has coefficients."""

    def __init__(self, device: Device, vertices: int, color_voxels: int) -> None:
        self._device = device
        self.rows = cupy.empty((_HEADER_ROWS + vertices + color_voxels, 4), np.int32)
        first = pinned_bytes(HEADER.itemsize + first_nonzeros(vertices, color_voxels) * ROW_BYTES)
        self._first = first.view(np.int32).reshape(-1, 4)

    def clear(self) -> None:
        self._device.clear(self.rows[:_HEADER_ROWS])

    def count(self, slot: int) -> Array:
        """Where a signal's count of nonzeros goes."""
        return self.rows[0, 2 + slot :]

    def fetch(self) -> Findings:
        """One download of a fixed size, and a second if the nonzeros overflow it."""
        self._device.start_download(self.rows, self._first)
        self._device.wait()
        header = self._first[:_HEADER_ROWS].reshape(-1).view(HEADER)[0]
        rows, end = self._first, _HEADER_ROWS + int(header["counts"].sum())
        if end > len(rows):
            rows = np.concatenate([rows, *self._device.download(self.rows[len(rows) : end])])
        return Findings(header, rows[_HEADER_ROWS:end])
