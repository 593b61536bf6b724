"""Packets to frames (Algorithms 8 and 10)."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from cpu_fallback.interface import Array, KeyPose, Symbols
from gpu_codec.backend import Backend, load_backend
from gpu_codec.bitstream.key_header import KeyHeader, Limits
from gpu_codec.bitstream.packet import Packet, Tag
from gpu_codec.errors import BackendError, CodecWarning, KeyFrameNeeded, StalePacket, StreamError
from gpu_codec.frame import Frame, samples_per_face
from gpu_codec.profiles import Profile, SignalSections, load_profile
from gpu_codec.profiling import stage
from gpu_codec.threads import Threads

Arrays = tuple[Array, Array | None, Array | None]


class Decoder:
    """Turns one stream's packets into frames, which stay where the backend computes.

    It never returns a wrong frame. After a lost or damaged packet it raises `KeyFrameNeeded`
    until a key frame comes; a repeated one raises `StalePacket`, and does no harm.
    """

    def __init__(
        self, backend: str = "auto", *, limits: Limits | None = None, threads: int | None = None
    ) -> None:
        self.limits = limits or Limits()
        self._threads = Threads(threads)
        self._backend = load_backend(backend, threads)
        # The group in progress and, just after a key frame that came out of turn, the one before.
        self._groups: list[_Group] = []

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._backend.name

    def warm_up(self) -> None:
        """Compile the kernels now, so that the first frame does not wait for that."""
        self._backend.warm_up()

    def reset(self) -> None:
        """Forget the stream so far, as before a seek."""
        self._groups = []

    def decode(self, packet: bytes | bytearray | memoryview | Packet) -> Frame:
        packet = Packet(bytes(packet) if isinstance(packet, Packet) else packet, self.limits)
        with stage("decode", packet.number), out_of_memory(f"decoding frame {packet.number}"):
            group = (
                self._start_group(packet, packet.header)
                if packet.header
                else self._group_of(packet)
            )
            timestamp, metadata = packet.timestamp(group.header.fps), packet.metadata
            arrays = group.decode(packet)
            self._groups.insert(0, group)  # only now: a failure leaves its state half changed
            return Frame(*arrays, timestamp=timestamp, metadata=metadata)

    def _start_group(self, packet: Packet, header: KeyHeader) -> "_Group":
        del self._groups[1:]
        for last in self._groups:
            is_foreign = header.lattice != last.header.lattice and last.has_predicted
            if packet.number > last.number and not is_foreign:
                self.reset()
            else:
                what = (
                    "is from another stream" if is_foreign else f"comes after frame {last.number}"
                )
                warnings.warn(f"key frame {packet.number} {what}", CodecWarning, stacklevel=3)
        return _Group(self._backend, self._threads, header)

    def _group_of(self, packet: Packet) -> "_Group":
        for group in self._groups:
            if (group.number + 1, group.checksum) == (
                packet.number,
                packet.predecessor,
            ):
                self.reset()
                return group
        if self._groups and self._groups[0].first <= packet.number <= self._groups[0].number:
            raise StalePacket(f"frame {packet.number} has been decoded already")
        raise KeyFrameNeeded(
            f"frame {packet.number} is predicted from a packet that this decoder has not decoded; "
            "it will resume at the next key frame"
        )


@contextmanager
def out_of_memory(doing: str) -> Iterator[None]:
    """Turn a backend's `MemoryError` into an error that says how to go on."""
    try:
        yield
    except MemoryError as error:
        raise BackendError(
            f"out of memory while {doing} ({error}). Free some, or use a smaller U or depth; "
            "the next key frame starts afresh"
        ) from None


class _Group:
    """One key frame and the predicted frames after it."""

    def __init__(self, backend: Backend, threads: Threads, header: KeyHeader) -> None:
        self._backend, self._threads, self.header = backend, threads, header
        self._profile: Profile = load_profile(header.profile, threads)
        self._motion: SignalSections | None = None
        self._color: SignalSections | None = None
        self.first = self.number = 0
        self.checksum = b""

    @property
    def has_predicted(self) -> bool:
        return self.number > self.first

    def decode(self, packet: Packet) -> Arrays:
        if packet.keyframe:
            self.first = packet.number
            if self.header.vertices == 0:
                arrays = self._empty()
            else:
                arrays = (
                    self._cloud(packet) if self.header.faces is None else self._key_mesh(packet)
                )
        elif self.header.faces is None or self.header.vertices == 0:
            raise StreamError(f"frame {packet.number} is predicted from a frame that has no mesh")
        else:
            arrays = self._predicted_mesh(packet)
        self.number, self.checksum = packet.number, packet.checksum
        vertices, faces, colors = arrays
        if self.header.has_colors and colors is None:  # there is nothing to color
            shape = (0, 3) if faces is None else (0, samples_per_face(self.header.upsample), 3)
            colors = self._backend.empty(shape, np.uint8)
        return vertices, faces, colors

    def _empty(self) -> Arrays:
        faces = None if self.header.faces is None else self._backend.empty((0, 3), np.int32)
        return self._backend.empty((0, 3), np.float32), faces, None

    def _key_mesh(self, packet: Packet) -> Arrays:
        header, profile = self.header, self._profile
        with stage("geometry entropy"):
            voxels, faces = profile.decode_mesh(
                packet.section(Tag.GEOMETRY),
                header.vertices,
                header.faces,
                header.depth,
                header.keep_order,
            )
        upsample = header.upsample if header.samples else 0
        pose = KeyPose(header.grid, voxels, faces, upsample, header.finer, profile.predictive)
        self._mesh = self._backend.start_group(pose)
        if self._mesh.color_tree is not None:
            self._color = profile.color_sections(self._mesh.color_tree, is_cloud=False)
        return self._mesh.decode(None, self._start_color(packet), header.vertex_type)

    def _predicted_mesh(self, packet: Packet) -> Arrays:
        color = self._start_color(packet)
        if self._motion is None:
            self._motion = self._profile.motion_sections(self._mesh.plan_motion(None))
        motion = self._motion.read(packet.section(Tag.GEOMETRY))
        return self._mesh.decode(motion, color, self.header.vertex_type)

    def _start_color(self, packet: Packet) -> Callable[[], Symbols] | None:
        """Reads the color section on a spare thread, while the backend has other work."""
        if self._color is None:
            return None
        return self._threads.start(partial(self._color.read, packet.section(Tag.COLOR))).result

    def _cloud(self, packet: Packet) -> Arrays:
        header, profile = self.header, self._profile
        read_level = profile.octree_levels(
            packet.section(Tag.GEOMETRY), header.depth, header.vertices
        )
        counts = []

        def next_level(neighbors: np.ndarray) -> np.ndarray:
            with stage("geometry entropy"):
                occupancy = read_level(neighbors)
            counts.append(int(np.bitwise_count(occupancy).sum()))
            if counts[-1] > header.vertices or (
                len(counts) == header.depth and counts[-1] < header.vertices
            ):
                raise StreamError(
                    f"frame {packet.number}'s octree does not have the voxels it claims"
                )
            return occupancy

        cloud = self._backend.grow_cloud(next_level, header.grid, profile.predictive)
        colors = None
        if header.has_colors:
            sections = profile.color_sections(cloud.plan_color(), is_cloud=True)
            colors = cloud.colors(sections.read(packet.section(Tag.COLOR)))
        return cloud.points(header.vertex_type), None, colors
