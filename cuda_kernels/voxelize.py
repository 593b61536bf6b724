"""Voxelization (Algorithm 2): items sorted by Morton code. The tree then finds the voxels."""

from typing import NamedTuple

import cupy
import numpy as np

from cpu_fallback.interface import Array, Grid, KeyPose, repeat_levels
from cuda_kernels import views
from cuda_kernels.device import Device


class Sorted(NamedTuple):
    codes: Array  # (N,) int64, never falling
    order: Array  # (N,) int32: the item that each code is for


class Voxels:
    """Voxel v holds the items order[starts[v]:starts[v + 1]]. `Voxels` in voxelize.cuh."""

    def __init__(self, device: Device, starts: Array, order: Array) -> None:
        self._device, self._arrays = device, (starts, order)
        self.count, self.items = len(starts) - 1, len(order)
        self.struct = views.pack(starts, order, self.count)
        self._of_item: Array = None

    def of_item(self) -> Array:
        """Each item's voxel. Only a decoder needs it."""
        if self._of_item is None:
            found = cupy.empty(self.items, np.int32)
            self._device.launch("find_item_voxels", self.items, self.struct, self.items, found)
            self._of_item = found
        return self._of_item


def sort_samples(device: Device, corners: Array, faces: Array, pose: KeyPose) -> Sorted:
    count = len(faces) * samples_per_face(pose.upsample)
    codes = cupy.empty(count, np.int64)
    device.launch("code_samples", count, corners, faces, pose.upsample, pose.finer, count, codes)
    return _sort(device, codes)


def sort_vertices(device: Device, voxels: Array, names: Array | None, shift: int) -> Sorted:
    """By their voxels, 2**shift times larger. Within one, they keep their order in `names`."""
    codes = cupy.empty(len(voxels), np.int64)
    device.launch("code_vertices", len(codes), voxels, names, shift, len(codes), codes)
    return _sort(device, codes, names)


def sort_points(device: Device, points: Array, grid: Grid) -> Sorted:
    codes = cupy.empty(len(points), np.int64)
    given = views.numbers(device, points), views.factors(grid)
    device.launch("code_points", len(codes), *given, grid.depth, len(codes), codes)
    return _sort(device, codes)


def number_repeats(device: Device, codes: Array) -> int:
    """Make sorted codes distinct, in place, under as few more levels as it takes. Returns those."""
    ranks, highest = cupy.empty(len(codes), np.int32), device.clear(cupy.empty(1, np.int32))
    device.launch("rank_repeats", len(codes), codes, len(codes), ranks, highest)
    levels = repeat_levels(device.download(highest)[0].item() + 1)
    device.launch("append_ranks", len(codes), ranks, levels, len(codes), codes)
    return levels


def samples_per_face(upsample: int) -> int:
    return (upsample + 1) * (upsample + 2) // 2


def _sort(device: Device, codes: Array, names: Array | None = None) -> Sorted:
    permutation = cupy.argsort(codes)
    result = Sorted(cupy.empty_like(codes), cupy.empty(len(codes), np.int32))
    device.launch("arrange_items", len(codes), codes, permutation, names, len(codes), *result)
    return result
