"""Motion: each vertex's displacement from the center of its voxel in the key pose."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.interface import Array, KeyPose, Quantizer
from cpu_fallback.ranges import stage
from cuda_kernels import views
from cuda_kernels.device import Device
from cuda_kernels.raht import SignalEncoder, rows
from cuda_kernels.report import MOTION, Report
from cuda_kernels.tree import Tree
from cuda_kernels.voxelize import Voxels, number_repeats, sort_vertices


class MotionPlan(NamedTuple):
    tree: Tree
    leaves: Voxels


def plan_motion(
    device: Device, pose: KeyPose, key_voxels: Array, vertex_order: np.ndarray | None
) -> MotionPlan:
    names = None if vertex_order is None else device.upload(vertex_order.astype(np.int32))
    depth = spatial = pose.motion_depth
    codes, order = sort_vertices(device, key_voxels, names, pose.grid.depth - spatial)
    if pose.predictive:
        depth += number_repeats(device, codes)
    tree = Tree(device, codes, depth, pose.predictive, spatial_depth=spatial)
    return MotionPlan(tree, Voxels(device, tree.starts, order))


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

    def encode(self, quantizer: Quantizer) -> None:
        """Add the displacements' symbols to the report."""
        leaves, signal = self._leaves, self._signal
        with stage("motion transform"):
            self._device.launch(
                "average_displacements",
                leaves.count,
                leaves.struct,
                self.displacements,
                signal.leaves,
            )
            signal.encode(quantizer)
