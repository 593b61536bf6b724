"""An input as the frames to encode. `encode` and `batch` both come this way, and so agree."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import to_host
from gpu_codec.bitstream.key_header import Limits
from gpu_codec.clip import Clip, Writer
from gpu_codec.clip import open as open_clip
from gpu_codec.convert.interpolation import surrounding_samples
from gpu_codec.encoder import Encoder
from gpu_codec.errors import FormatError, SettingsError, StreamError
from gpu_codec.frame import MAX_UPSAMPLE, Frame
from gpu_codec.lattice import Lattice
from gpu_codec.settings import Settings

if TYPE_CHECKING:
    from gpu_codec.formats.sequence import OnRead

SUFFIX = ".dpc"


@dataclass(frozen=True)
class Recipe:
    """How to read a take and encode it.

    upsample, color, allow_outside: as for `read_frames`.
    track, tolerance: whether frames pass through `track`, and its tolerance.
    keep_fps: a .dpc input keeps its own frame rate, whatever `settings.fps` is.
    limits: what a .dpc input may claim.
    """

    settings: Settings
    upsample: int | None = None
    color: bool = True
    allow_outside: bool = False
    track: bool = False
    tolerance: float | None = None
    keep_fps: bool = True
    limits: Limits | None = None

    def __post_init__(self) -> None:
        if self.upsample is not None and self.upsample not in range(1, MAX_UPSAMPLE + 1):
            raise SettingsError(
                f"--upsample must be from 1 to {MAX_UPSAMPLE}, not {self.upsample!r}"
            )
        if self.tolerance is not None and not self.track:
            raise SettingsError("--tolerance needs --track")
        if self.track:  # it checks its arguments at once, and not at each take
            from gpu_codec.convert.tracking import track

            track([], tolerance=self.tolerance)

    @property
    def is_splittable(self) -> bool:
        """Whether groups are independent. Rate control and tracking remember earlier ones."""
        return self.settings.bitrate is None and not self.track


def is_clip(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == SUFFIX and not Path(path).is_dir()


def open_take(inputs: Iterable[str | os.PathLike[str]], recipe: Recipe) -> Take:
    """One .dpc file, or whatever `read_frames` takes."""
    paths = list(map(Path, inputs))
    if not any(map(is_clip, paths)):
        return _Files(paths, recipe)
    if len(paths) > 1:
        raise FormatError(
            f"{next(filter(is_clip, paths))} is a whole take, so it must be the only input. "
            "gpu-codec batch encodes many"
        )
    return _Coded(paths[0], recipe)


class Take(ABC):
    """Frames, and what their stream starts from. It holds no open file, and can be pickled."""

    def __init__(self, recipe: Recipe, paths: list[Path], count: int) -> None:
        self.recipe, self.paths, self.count = recipe, paths, count
        self.settings = recipe.settings
        self.metadata: dict[str, Any] = {}
        self.lattice: Lattice | None = None

    def frames(
        self, backend: str, part: range | None = None, on_read: OnRead | None = None
    ) -> Iterable[Frame]:
        """All the frames, or a part if the recipe `is_splittable`.

        on_read: as for `FrameSequence.watched`.
        """
        recipe = self.recipe
        frames = self._read(range(self.count) if part is None else part, backend, on_read)
        if recipe.track:
            depth, threads = self.settings.lattice_depth, self.settings.threads
            from gpu_codec.convert.tracking import track

            return track(frames, depth, recipe.tolerance, upsample=recipe.upsample, threads=threads)
        return frames

    def writer(
        self, file: BinaryIO, backend: str, first_frame: int = 0, lattice: Lattice | None = None
    ) -> Writer:
        encoder = Encoder(
            self.settings, backend, lattice=lattice or self.lattice, first_frame=first_frame
        )
        return Writer(file, "w", encoder, self.metadata)

    @abstractmethod
    def place(self, index: int) -> str:
        """What to call a frame in a message."""

    @abstractmethod
    def side_files(self, index: int) -> list[Path]:
        """The materials, textures and buffers that a frame uses."""

    @abstractmethod
    def _read(self, part: range, backend: str, on_read: OnRead | None) -> Iterable[Frame]: ...


class _Files(Take):
    def __init__(self, paths: list[Path], recipe: Recipe) -> None:
        from gpu_codec.formats import read_frames  # and Pillow, which `--help` does without

        self._sequence = read_frames(
            paths[0] if len(paths) == 1 else paths,
            recipe.upsample,
            color=recipe.color,
            allow_outside=recipe.allow_outside,
        )
        super().__init__(recipe, self._sequence.paths, len(self._sequence))

    def place(self, index: int) -> str:
        return str(self.paths[index])

    def side_files(self, index: int) -> list[Path]:
        return self._sequence.dependencies(index)[1:]

    def _read(self, part: range, backend: str, on_read: OnRead | None) -> Iterable[Frame]:
        frames = self._sequence[part.start : part.stop]
        if self.settings.threads == 1 or len(part) == 1:
            frames.read_ahead = 0
        return frames.watched(on_read) if on_read else frames


class _Coded(Take):
    """A .dpc file. A damaged frame is an error: a copy without it would look sound."""

    def __init__(self, path: Path, recipe: Recipe) -> None:
        with open_clip(path, backend="native", limits=recipe.limits, threads=1) as clip:
            if not clip.is_seekable:
                raise FormatError(f"{path} is a pipe; save it to a file first")
            super().__init__(recipe, [path], len(clip))
            header = clip.packet(0).header if len(clip) else None
            self.metadata = clip.metadata
        if header is None:
            raise StreamError(f"{path} does not start with a key frame, so it cannot be decoded")
        self._fps = header.fps
        if recipe.keep_fps:
            self.settings = replace(self.settings, fps=header.fps)
        # On the same lattice, key frames keep their vertices exactly.
        if self.settings.depth is None and self.settings.lattice() is None and not recipe.track:
            self.lattice = self._lattice()

    def place(self, index: int) -> str:
        return f"{self.paths[0]}, frame {index}"

    def side_files(self, index: int) -> list[Path]:
        return []

    def _open(self, backend: str) -> Clip:
        return open_clip(
            self.paths[0], backend=backend, limits=self.recipe.limits, threads=self.settings.threads
        )

    def _lattice(self) -> Lattice | None:
        """The last group's, since frames before the first with any extent have makeshift ones."""
        with self._open("native") as clip:
            header = clip.packet(clip.keyframes[-1]).header
        return header.lattice if header else None

    def _read(self, part: range, backend: str, on_read: OnRead | None) -> Iterator[Frame]:
        with self._open(backend) as clip:
            for index in part:
                frame = clip[index]
                if frame.timestamp == index / self._fps:
                    frame.timestamp = None  # it had none of its own, so it follows the new rate
                if not self.recipe.color:
                    frame.colors = None
                old, new = frame.upsample, self.recipe.upsample
                if old and new and old != new:
                    frame.colors = _resampled(to_host(frame.colors), old, new)
                yield frame


def _resampled(colors: np.ndarray, old: int, new: int) -> np.ndarray:
    """(F, S, 3) samples at another U. The sums are whole numbers, so every machine agrees."""
    _, i, j = (barycentric_grid(new) * old / new).T
    numbers, weights = surrounding_samples(i, j, old)
    shares = np.rint(weights * new).astype(np.uint16)[..., None]
    a, b, c = (colors[:, number] * share for number, share in zip(numbers, shares, strict=True))
    return ((a + b + c + new // 2) // new).astype(np.uint8)
