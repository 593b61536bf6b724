"""One group of triangle clouds on the device: its tables, and what its frames hand on.

The key frame builds every table and the encoder's buffers, so that even the first predicted frame
neither allocates nor waits for them.
"""

from collections.abc import Callable
from functools import cached_property

import cupy
import numpy as np

from cpu_fallback.interface import (
    Array,
    KeyPose,
    Prediction,
    Quantizer,
    Symbols,
    TextureMap,
    TreeShape,
)
from cpu_fallback.ranges import stage
from cpu_fallback.reference.motion import PARTING_PROBES
from cuda_kernels import views
from cuda_kernels.color import ColorDecoder, ColorEncoder
from cuda_kernels.device import Device
from cuda_kernels.motion import MotionEncoder, MotionPlan
from cuda_kernels.raht import SignalDecoder
from cuda_kernels.report import COLOR, MOTION, Report
from cuda_kernels.texture import sample_texture
from cuda_kernels.tree import Tree
from cuda_kernels.voxelize import Voxels, samples_per_face, sort_samples


class DeviceGroup:
    def __init__(self, device: Device, pose: KeyPose) -> None:
        self._device, self._pose, self._grid = device, pose, views.factors(pose.grid)
        self._color_shape = len(pose.faces), samples_per_face(pose.upsample), 3
        self.color_tree: TreeShape | None = None
        with device.working():
            self._key_voxels, self._faces = device.upload(pose.voxels), device.upload(pose.faces)
            with stage("tree"):
                self._plan = MotionPlan(device, pose, self._key_voxels)
            if pose.upsample:
                self._plan_color()
            else:
                self._prepare_encoding()  # no call of `encode_key` will

    def plan_motion(self, vertex_order: np.ndarray | None) -> TreeShape:
        if vertex_order is not None:
            with self._device.working(), stage("tree"):
                self._plan.follow(vertex_order)
        return self._plan.tree.shape

    def encode_key(self, colors: Array | TextureMap, quantizer: Quantizer) -> Symbols:
        with self._device.working():
            self._prepare_encoding()
            self._color = ColorEncoder(self._device, self._tree, self._samples, self._report)
            return self._color.encode_alone(self._colors(colors, None), quantizer)

    def encode_predicted(
        self,
        vertices: Array,
        faces: Array,
        colors: Array | TextureMap | None,
        motion: Quantizer,
        color: Quantizer,
    ) -> Prediction | None:
        device = self._device
        with device.working():
            # Every check is enqueued before the first kernel that changes state, and that kernel
            # reads their verdict. So the host need not learn it until the frame is done.
            report = self._report
            with stage("check"):
                report.clear()
                corners, given = self._faces.size, views.numbers(device, faces)
                device.launch("compare_faces", corners, given, self._faces, corners, report.rows)
                self._motion_encoder.displace(vertices, self._key_voxels, self._grid)
            samples = None if colors is None else self._colors(colors, report)
            self._motion_encoder.encode(motion, self._pose.may_rest(motion))
            if samples is not None:
                self._color.encode(samples, color)
                if self._pose.predictive:
                    self._probe_parting(samples)
            found = report.fetch()
        if found.header["rejected"]:
            return None
        return Prediction(
            found.symbols(MOTION, self._plan.tree.depth, motion.steps),
            None if colors is None else found.symbols(COLOR, self._tree.depth, color.steps),
            int(found.header["parting_error"]),
        )

    def decode(
        self, motion: Symbols | None, color: Callable[[], Symbols] | None, dtype: type
    ) -> tuple[Array, Array, Array | None]:
        device, pose = self._device, self._pose
        layouts = [(pose.voxels.shape, dtype), (pose.faces.shape, np.int32)]
        moved: tuple[Array, Array] = None, None
        with device.working():
            if motion is not None:
                with stage("motion transform"):
                    self._motion_decoder.decode(motion)
                    moved = self._motion_decoder.leaves, self._plan.leaves.of_item()
            if color is not None:
                self._color_decoder.decode(color())
                layouts.append((self._color_shape, np.uint8))
            with device.results(*layouts) as (vertices, faces, *colors):
                with stage("motion transform"):
                    placed = self._grid, len(vertices), views.reals(vertices)
                    device.launch(
                        "place_vertices", vertices.size, self._key_voxels, *moved, *placed
                    )
                    device.copy(self._faces, faces)
                if colors:
                    self._color_decoder.spread(*colors)
        return vertices, faces, colors[0] if colors else None

    def _plan_color(self) -> None:
        device, pose = self._device, self._pose
        with stage("voxelize"):
            codes, order = sort_samples(device, self._key_voxels, self._faces, pose)
        with stage("tree"):
            depth, is_main = pose.grid.depth + pose.finer, pose.predictive
            self._tree = Tree(device, codes, depth, is_main, weighs_items=is_main)
        self._samples = Voxels(device, self._tree.starts, order)
        self.color_tree = self._tree.shape

    def _prepare_encoding(self) -> None:
        color_voxels = self.color_tree.leaves if self.color_tree else 0
        self._report = Report(self._device, len(self._key_voxels), color_voxels)
        self._motion_encoder = MotionEncoder(self._device, self._plan, self._report)

    def _colors(self, colors: Array | TextureMap, report: Report | None) -> Array:
        if not isinstance(colors, TextureMap):
            return self._device.borrow(colors)
        sample_texture(self._device, colors, self._pose.upsample, self._sampled, report)
        return self._sampled

    def _probe_parting(self, samples: Array) -> None:
        mesh = self._pose.upsample, self._faces, self._motion_encoder.displacements
        with stage("color transform"):
            self._device.launch(
                "probe_parting",
                PARTING_PROBES,
                self._samples.struct,
                *mesh,
                views.pixels(samples),
                self._report.rows,
            )

    @cached_property
    def _sampled(self) -> Array:
        return cupy.empty(self._color_shape, np.uint8)

    @cached_property
    def _motion_decoder(self) -> SignalDecoder:
        return SignalDecoder(self._device, self._plan.tree, MOTION)

    @cached_property
    def _color_decoder(self) -> ColorDecoder:
        return ColorDecoder(self._device, self._tree, self._samples)
