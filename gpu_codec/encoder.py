"""Frames to packets: which frames start a group, at what steps, and in what order they leave."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

from cpu_fallback.interface import Extent
from gpu_codec.backend import load_backend
from gpu_codec.bitstream import wire
from gpu_codec.bitstream.packet import Packet, Tag
from gpu_codec.decoder import out_of_memory
from gpu_codec.errors import FrameError
from gpu_codec.frame import Frame
from gpu_codec.group_encoder import CloudEncoder, Draft, GroupEncoder, MeshEncoder, Sections
from gpu_codec.intake import Intake
from gpu_codec.lattice import Lattice
from gpu_codec.profiles import load_profile
from gpu_codec.profiling import stage
from gpu_codec.rate_control import KeyCost, RateControl
from gpu_codec.settings import Settings
from gpu_codec.threads import Job, Threads

PACKET_OVERHEAD = 20  # bytes around a packet's sections, near enough for rate control
PREDECESSOR_SIZE = 6


@dataclass
class _Group:
    encoder: GroupEncoder
    key: Draft
    nonzeros: int  # what the next predicted frame is expected to have
    has_predicted: bool = False
    key_size: int = 0


class Encoder:
    """Turns frames into packets, one for one, with no look-ahead.

    A bad frame raises `FrameError` and is as if never given. An encoder that is handed another's
    `lattice`, and a `first_frame` that is a multiple of `gof`, writes the same packets from there.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        backend: str = "auto",
        *,
        lattice: Lattice | None = None,
        first_frame: int = 0,
    ) -> None:
        self.settings = settings = settings or Settings()
        self.merged_points = 0
        """How many points so far shared a voxel with an earlier one, and were averaged into it."""
        self._threads = Threads(settings.threads)
        self._backend = load_backend(backend, settings.threads)
        self._profile = load_profile(settings.profile, self._threads)
        self._intake = Intake(settings, self._backend, lattice)
        self._number = first_frame
        self._group: _Group | None = None
        self._wants_key = False
        self._checksum = b""
        self._rate: RateControl | None = None
        self._unreported: deque[tuple[Job[Packet], float]] = deque()
        self._last: Job[Packet] | None = None
        self.bitrate = settings.bitrate

    @property
    def backend(self) -> str:
        """The name of the backend in use."""
        return self._backend.name

    @property
    def lattice(self) -> Lattice | None:
        """The stream's voxels. None until the settings or a frame with any extent have set them."""
        return self._intake.lattice

    @property
    def bitrate(self) -> float | None:
        """Bits per second, or None for fixed steps. It may be set between any two frames."""
        return self.settings.bitrate

    @bitrate.setter
    def bitrate(self, bitrate: float | None) -> None:
        self.settings = settings = replace(self.settings, bitrate=bitrate)
        if settings.bitrate is None:
            self._rate = None
            self._unreported.clear()
        elif self._rate is not None:
            self._report(keep=0)
            self._rate.retarget(settings.bitrate)
        else:
            intake = self._intake
            self._rate = RateControl(
                settings.bitrate,
                settings.fps,
                settings.gof,
                lambda text: intake.warn_once("rate", text),
            )
            self.request_keyframe()  # the controller learns the scene from one

    def request_keyframe(self) -> None:
        """Make the next frame a key frame. Later ones keep to the grid of `gof`."""
        self._wants_key = True

    def warm_up(self) -> None:
        """Compile the kernels now, so that the first frame does not wait for that."""
        self._backend.warm_up()

    def encode(self, frame: Frame) -> Packet:
        """The frame's packet. The frame's arrays may be reused as soon as this returns."""
        with stage("encode", self._number):
            return self._submit(frame, in_background=False).result()

    def encode_all(self, frames: Iterable[Frame]) -> Iterator[Packet]:
        """The packets that `encode` gives, each entropy coded while the backend does the next."""
        waiting = None
        try:
            for frame in frames:
                with stage("encode", self._number):
                    ready, waiting = waiting, self._submit(frame, in_background=True)
                if ready is not None:
                    yield ready.result()
        except Exception:
            if waiting is not None:
                yield waiting.result()  # the frames before a bad one are not lost
            raise
        if waiting is not None:
            yield waiting.result()

    def _submit(self, frame: Frame, in_background: bool) -> Job[Packet]:
        if not isinstance(frame, Frame):
            raise FrameError(f"encode takes a Frame, not {type(frame).__name__}")
        number, extras = self._number, self._extras(frame)
        before, self._group = self._group, None  # a failure halfway must not leave it in use
        wants_key, self._wants_key = self._wants_key, False
        follows_predicted = before is not None and before.has_predicted
        try:
            with out_of_memory(f"encoding frame {number}"):
                if wants_key or number % self.settings.gof == 0 or self.lattice is None:
                    before = None
                draft = before and self._predict(before, frame)
                if before and draft:
                    group, draft = self._key_if_better(before, draft, frame)
                else:
                    admitted = self._intake.admit(frame)
                    # The old group's buffers are free for the new one's once its last frame is
                    # entropy coded. That is worth a wait unless it is a key frame, which is slow.
                    before = None
                    if follows_predicted:
                        self._finish_last()
                    group = self._start_group(*admitted)
                    draft = group.key
        except FrameError:
            self._group = before
            raise
        if frame.faces is None:
            self.merged_points += self._given_points - group.encoder.header.vertices

        def finish() -> Packet:
            with stage("write packet", number):
                sections = draft.finish() | extras
                if Tag.KEY not in sections:
                    sections[Tag.PREDECESSOR] = self._checksum
                packet = Packet.assemble(number, sections)
                packet.permutation, self._checksum = group.encoder.permutation, packet.checksum
                return packet

        self._finish_last()
        job = self._threads.start(finish) if in_background else Job(finish, None)
        if not in_background:
            job.result()
        self._last, self._group, self._number = job, group, number + 1
        if self._rate:
            self._unreported.append((job, self._rate.level))
        return job

    def _finish_last(self) -> None:
        if self._last is not None:
            self._last.result()
        self._last = None

    def _extras(self, frame: Frame) -> Sections:
        sections = {Tag.METADATA: wire.pack_metadata(frame.metadata)} if frame.metadata else {}
        if frame.timestamp is not None and frame.timestamp != self._number / self.settings.fps:
            sections[Tag.TIMESTAMP] = wire.real(frame.timestamp)
        return sections

    def _report(self, keep: int) -> None:
        """Tell rate control the sizes of all but the last `keep` frames."""
        while self._rate and len(self._unreported) > keep:
            job, level = self._unreported.popleft()
            self._rate.report(8 * len(job.result()), job.result().keyframe, level)

    def _predict(self, group: _Group, frame: Frame) -> Draft | None:
        if self._rate and frame.faces is not None:
            # A predicted frame may still be in entropy coding, so the next one never uses its size.
            self._report(keep=int(group.has_predicted))
            self._rate.plan_predicted(len(self._unreported))
        draft = group.encoder.predict(frame, *self._steps(frame))
        group.has_predicted |= draft is not None
        return draft

    def _steps(self, frame: Frame) -> tuple[float, float]:
        """A predicted frame's steps for color and motion."""
        level = self._rate.level if self._rate else 0
        # Motion much finer than a voxel is mostly noise, and spare bits do more for color.
        motion_level = max(level, level / 3) if frame.has_colors else level
        return self.settings.color_step * 2**level, self.settings.motion_step * 2**motion_level

    def _key_if_better(self, group: _Group, draft: Draft, frame: Frame) -> tuple[_Group, Draft]:
        """Keep a predicted frame, or replace it with a key frame after a cut or a parting."""
        if not self._profile.predictive:
            return group, draft
        expected, group.nonzeros = group.nonzeros, min(draft.nonzeros, group.key.nonzeros // 3)
        frames_left = self.settings.gof - self._number % self.settings.gof
        group.key_size = group.key_size or self._size(group.key)  # once: it waits for the host
        if draft.parting_bits * frames_left > 8 * group.key_size:
            other = self._start_group(*self._intake.admit(frame))
            return other, other.key
        if draft.nonzeros <= 2 * expected + 16 and draft.nonzeros < group.key.nonzeros:
            return group, draft
        draft = draft._replace(finish=cache(draft.finish))
        if self._size(draft) < group.key_size / 8:
            return group, draft
        other = self._start_group(*self._intake.admit(frame), is_trial=True)
        # A key frame is only good to a voxel, so what finer motion adds is not held against it.
        finer_bits = 3 * len(frame.vertices) * max(-math.log2(self._steps(frame)[1]), 0)
        if self._size(other.key) + finer_bits / 8 < self._size(draft) + PREDECESSOR_SIZE:
            return other, other.key
        return group, draft

    def _size(self, draft: Draft) -> int:
        """Finishes the draft, after every frame before it."""
        self._finish_last()
        return sum(map(len, draft.finish().values()))

    def _start_group(self, frame: Frame, extent: Extent, is_trial: bool = False) -> _Group:
        settings, count = self.settings, len(frame.vertices)
        kind = MeshEncoder if frame.faces is not None and count else CloudEncoder
        self._given_points = count
        # A frame that nothing is predicted from gains nothing from a finer step.
        is_alone = kind is CloudEncoder or settings.gof == 1
        step = settings.key_color_step or settings.color_step * (
            1 if is_alone else self._profile.key_step_ratio
        )
        tried: dict[int, GroupEncoder] = {}
        group: _Group

        def start(shift: int, level: float) -> _Group:
            nonlocal group
            if shift not in tried:
                tried.clear()
                header = self._intake.header(frame, extent, shift)
                tried[shift] = kind(self._backend, self._profile, self._threads, header, frame)
            key = tried[shift].key(frame, step * 2**level)
            group = _Group(tried[shift], key._replace(finish=cache(key.finish)), key.nonzeros // 4)
            return group

        def attempt(shift: int, level: float) -> KeyCost:
            sizes = {tag: len(data) for tag, data in start(shift, level).key.finish().items()}
            color = sizes.pop(Tag.COLOR, 0)
            return KeyCost(8 * (sum(sizes.values()) + PACKET_OVERHEAD), 8 * color)

        if self._rate is None or not count:
            return start(0, 0)
        if is_trial:
            return start(self._rate.shift, self._rate.level)
        self._report(keep=0)
        depth = self.lattice.depth if self.lattice else 0
        max_shift = max(depth - (3 if kind is CloudEncoder else 5), 0)
        self._rate.plan_key(attempt, max_shift, is_alone, frame.has_colors)
        return group
