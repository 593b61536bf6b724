"""One group of frames on its way to packet sections (Algorithms 7 and 9).

Each frame is coded in two halves. The backend's half runs at once, and leaves nothing that points
into the caller's arrays. The host's half, entropy coding, is returned as a `Draft` to finish later.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpu_fallback.interface import Array, KeyPose, Symbols, TextureMap
from cpu_fallback.reference.grid import to_voxels
from gpu_codec.backend import Backend
from gpu_codec.bitstream.key_header import KeyHeader
from gpu_codec.bitstream.packet import Permutation, Tag
from gpu_codec.entropy.connectivity import CodedMesh
from gpu_codec.frame import Frame
from gpu_codec.profiles import Profile, SignalSections
from gpu_codec.profiling import stage
from gpu_codec.threads import Threads

Sections = dict[Tag, bytes]


class Draft(NamedTuple):
    """A frame that only waits for entropy coding. A group's drafts finish in order, once."""

    finish: Callable[[], Sections]
    nonzeros: int = 0
    parting_bits: float = 0  # what the error of parted surfaces is worth, in bits each frame


class CloudEncoder:
    """A point cloud, or an empty frame: a group of one."""

    def __init__(
        self, backend: Backend, profile: Profile, threads: Threads, header: KeyHeader, frame: Frame
    ) -> None:
        self._profile, self.header = profile, header
        self.permutation = None
        if header.vertices:
            self._cloud = backend.voxelize_cloud(frame.vertices, header.grid, profile.predictive)
            self.header = replace(header, vertices=self._cloud.tree.leaves)
        tree = self._cloud.tree if header.vertices else None

        # Not a method: a cycle through `self` would keep the backend's buffers alive.
        def encode_octree() -> bytes:
            with stage("geometry entropy"):
                return profile.encode_octree(tree) if tree else b""

        self._octree = threads.start(encode_octree)

    def geometry(self) -> bytes:
        return self._octree.result()

    def key(self, frame: Frame, color_step: float) -> Draft:
        if not self.header.samples:
            return Draft(lambda: _key_sections(self, None))
        tree = self._cloud.tree
        symbols = self._cloud.encode(frame.colors, self._profile.color_quantizer(color_step, tree))
        sections = self._profile.color_sections(tree, is_cloud=True)
        return Draft(lambda: _key_sections(self, sections.write(symbols)))

    def predict(self, frame: Frame, color_step: float, motion_step: float) -> None:
        """No frame is predicted from this one."""


class MeshEncoder:
    """A group of triangle clouds. The first frame has been checked, and has a vertex."""

    def __init__(
        self, backend: Backend, profile: Profile, threads: Threads, header: KeyHeader, frame: Frame
    ) -> None:
        self._profile, self._threads, self.header = profile, threads, header
        voxels = to_voxels(frame.vertices, header.grid.factors())
        faces = np.array(frame.faces, np.int32, order="C")
        voxels = np.ascontiguousarray(voxels)

        def encode_mesh() -> CodedMesh:
            with stage("geometry entropy"):
                return profile.encode_mesh(voxels, faces, header.depth, header.keep_order)

        # Samples fall in the same voxels however faces and corners are ordered. So the backend
        # keeps the caller's order, and need not wait for the one that connectivity coding chooses.
        self._coded = threads.start(encode_mesh)
        upsample = header.upsample if header.samples else 0
        self._mesh = backend.start_group(
            KeyPose(header.grid, voxels, faces, upsample, header.finer, profile.predictive)
        )
        self._motion: SignalSections | None = None
        self._color: SignalSections | None = None

    @property
    def permutation(self) -> Permutation:
        return Permutation(*self._coded.result()[1:])

    def geometry(self) -> bytes:
        return self._coded.result().data

    def key(self, frame: Frame, color_step: float) -> Draft:
        """Calling it again starts the group afresh, at another step."""
        tree = self._mesh.color_tree
        if tree is None:
            return Draft(lambda: _key_sections(self, None), self.header.vertices)
        symbols = self._mesh.encode_key(
            _colors(frame), self._profile.color_quantizer(color_step, tree)
        )
        self._color = sections = self._profile.color_sections(tree, is_cloud=False)
        return Draft(
            lambda: _key_sections(self, sections.write(symbols)),
            self.header.vertices + len(symbols.nodes),
        )

    def predict(self, frame: Frame, color_step: float, motion_step: float) -> Draft | None:
        """None, with nothing changed, if the frame cannot join this group."""
        header, profile, tree = self.header, self._profile, self._mesh.color_tree
        shape = (
            (len(frame.vertices), len(frame.faces), frame.upsample or 0)
            if frame.faces is not None
            else None
        )
        if shape != (header.vertices, header.faces, header.upsample):
            return None
        if self._motion is None:  # only now: untracked captures never need it
            self._motion = profile.motion_sections(
                self._mesh.plan_motion(self.permutation.vertices)
            )
        motion = profile.motion_quantizer(motion_step)
        color = motion if tree is None else profile.color_quantizer(color_step, tree)
        colors = None if tree is None else _colors(frame)
        frame.producers.follow()
        found = self._mesh.encode_predicted(frame.vertices, frame.faces, colors, motion, color)
        if found is None:
            return None
        nonzeros = len(found.motion.nodes) + (len(found.color.nodes) if found.color else 0)
        # The probe sums three channels, four times over; a bit buys about 0.15 squared steps.
        parting_bits = found.parting_error / 12 / (0.15 * (color.steps[0] / 256) ** 2)
        return Draft(
            lambda: self._predicted_sections(found.motion, found.color), nonzeros, parting_bits
        )

    def _predicted_sections(self, motion: Symbols, color: Symbols | None) -> Sections:
        motion_sections, color_sections = self._motion, self._color
        assert motion_sections is not None
        if color is None or color_sections is None:
            return {Tag.GEOMETRY: motion_sections.write(motion)}
        parts = self._threads.run(
            lambda: color_sections.write(color), lambda: motion_sections.write(motion)
        )
        return {Tag.COLOR: parts[0], Tag.GEOMETRY: parts[1]}


GroupEncoder = CloudEncoder | MeshEncoder


def _key_sections(group: GroupEncoder, color: bytes | None) -> Sections:
    sections = {Tag.KEY: group.header.pack(), Tag.GEOMETRY: group.geometry()}
    return sections if color is None else sections | {Tag.COLOR: color}


def _colors(frame: Frame) -> Array | TextureMap:
    return frame.colors if frame.texture is None else frame.texture
