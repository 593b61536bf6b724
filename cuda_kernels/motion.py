"""Motion: each vertex's displacement from the center of its voxel in the key pose."""

import cupy
import numpy as np

from cpu_fallback.interface import Array, KeyPose, Quantizer
from cpu_fallback.ranges import stage
from cuda_kernels import views
from cuda_kernels.device import Device
from cuda_kernels.raht import SignalEncoder, rows
from cuda_kernels.report import MOTION, Report
from cuda_kernels.tree import Tree
from cuda_kernels.voxelize import Voxels, number_repeats, sort_vertices

MOST_COUNTED_LEVELS = 3
"""Up to 8**3 vertices in one voxel are put in order by counting, which takes their square."""


class MotionPlan:
    """Motion's tree. In `main`, each vertex has a leaf of its own, below its voxel."""

    def __init__(self, device: Device, pose: KeyPose, key_voxels: Array) -> None:
        self._device, self._key_voxels = device, key_voxels
        spatial = pose.motion_depth
        self._shift = pose.grid.depth - spatial
        self._sorted = codes, order = sort_vertices(device, key_voxels, None, self._shift)
        self._repeat_levels = number_repeats(device, codes) if pose.predictive else 0
        depth = spatial + self._repeat_levels
        self.tree = Tree(device, codes, depth, pose.predictive, spatial_depth=spatial)
        self._order = device.copy(order, cupy.empty_like(order))
        self._numbers = cupy.empty_like(order)
        self.leaves = Voxels(device, self.tree.starts, self._order)

    def follow(self, vertex_order: np.ndarray) -> None:
        """Hand out each voxel's leaves in the decoder's order. The tree stays as it is."""
        device, count, levels = self._device, len(vertex_order), self._repeat_levels
        if levels > MOST_COUNTED_LEVELS:
            names = device.upload(vertex_order.astype(np.int32), self._numbers)
            found = sort_vertices(device, self._key_voxels, names, self._shift)
            device.copy(found.order, self._order)
        elif levels:
            numbers = np.empty(count, np.int32)
            numbers[vertex_order] = np.arange(count)
            given = *self._sorted, levels, device.upload(numbers, self._numbers)
            device.launch("order_repeats", count, *given, count, self._order)


class MotionEncoder:
    def __init__(self, device: Device, plan: MotionPlan, report: Report) -> None:
        self._device, self._leaves, self._report = device, plan.leaves, report
        self._signal = SignalEncoder(device, plan.tree, MOTION, report)
        self.displacements = rows(plan.leaves.items)

    def displace(self, vertices: Array, key_voxels: Array, grid: views.Struct) -> None:
        """Take a frame's vertices. Rejects the frame if one is not finite, or is too far away."""
        count, given = len(vertices), views.numbers(self._device, vertices)
        found = self.displacements, self._report.rows
        self._device.launch("displace_vertices", count, given, key_voxels, grid, count, *found)

    def encode(self, quantizer: Quantizer, may_rest: bool) -> None:
        """Add the displacements' symbols to the report."""
        leaves, signal = self._leaves, self._signal
        with stage("motion transform"):
            self._device.launch(
                "average_displacements",
                leaves.count,
                leaves.struct,
                self.displacements,
                int(may_rest),
                self._report.rows,
                signal.leaves,
            )
            signal.encode(quantizer)
