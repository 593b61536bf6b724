"""`open`: a .dpc file as a sequence of frames, or as a place to write them."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self, overload

from gpu_codec.bitstream import wire
from gpu_codec.bitstream.container import Entry, FileReader, FileWriter
from gpu_codec.bitstream.key_header import Limits
from gpu_codec.bitstream.packet import Packet
from gpu_codec.decoder import Decoder
from gpu_codec.encoder import Encoder
from gpu_codec.errors import CodecWarning, LimitError, StreamError, VersionError
from gpu_codec.frame import Frame
from gpu_codec.profiling import stage
from gpu_codec.settings import Settings

Target = str | os.PathLike[str] | BinaryIO


class Writer:
    """Encodes frames into a file. Each packet is flushed, so a recording that is killed opens."""

    def __init__(
        self, target: Target, mode: str, encoder: Encoder, metadata: Mapping[str, Any] | None
    ) -> None:
        self.encoder = encoder
        wire.pack_metadata(metadata or {})  # fail before an old file is emptied
        with ExitStack() as stack:
            self._writer = FileWriter(_opened(stack, target, mode + "b"), metadata)
            self._stack = stack.pop_all()
        self._is_open = True

    @property
    def size(self) -> int:
        """The bytes written so far."""
        return self._writer.size

    def write(self, frame: Frame) -> Packet:
        """Encode a frame. Its packet is in the file when this returns."""
        return self.write_packet(self.encoder.encode(frame))

    def write_all(self, frames: Iterable[Frame]) -> None:
        """The same bytes as `write` on each, sooner: entropy coding overlaps the next frame."""
        for packet in self.encoder.encode_all(frames):
            self.write_packet(packet)

    def write_packet(self, packet: Packet) -> Packet:
        """Append a packet that is coded already."""
        if not self._is_open:
            raise ValueError("the file is closed")
        try:
            with stage("write", packet.number):
                self._writer.write(packet)
        except OSError:
            # A part of the packet may be in the file, and no index may follow that.
            self._is_open = False
            self._stack.close()
            raise
        return packet

    def close(self) -> None:
        """Write the index."""
        with self._stack:
            if self._is_open:
                self._is_open = False
                self._writer.finish()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Clip:
    """The frames of a file: `len`, indexing and iteration. A pipe can only be iterated, once.

    Iteration steps over damaged frames, names them in a warning, and adds them to `lost`.
    Indexing one raises `StreamError`.
    """

    def __init__(self, source: Target, decoder: Decoder) -> None:
        self.lost: list[int] = []
        self._decoder = decoder
        self._decoded: int | None = None  # the frame that the decoder is at
        self._entries: list[Entry] | None = None
        with ExitStack() as stack:
            file = _opened(stack, source, "rb")
            self.name = str(getattr(file, "name", "the stream"))
            with self._named():
                self._reader = FileReader(file, decoder.limits)
                if file.seekable():
                    self._entries = self._reader.entries()
            self._warn_of_problems()
            self._stack = stack.pop_all()
        self.metadata = self._reader.metadata

    @property
    def backend(self) -> str:
        """The name of the backend that decodes."""
        return self._decoder.backend

    @property
    def is_seekable(self) -> bool:
        return self._entries is not None

    @property
    def keyframes(self) -> list[int]:
        return [index for index, entry in enumerate(self._index) if entry.keyframe]

    def packet(self, index: int) -> Packet:
        """A frame's packet, checked but not decoded."""
        with self._named(index), stage("read", index):
            return self._reader.read(self._index[index])

    def packets(self) -> Iterator[Packet | None]:
        """Every frame's packet in turn, or None where it is damaged."""
        if self._entries is None:
            with self._named():
                yield from (packet for _, packet in self._reader.scan())
            self._warn_of_problems()
            return
        for index in range(len(self)):
            packet = None
            with _forgiving():
                packet = self.packet(index)
            yield packet

    def frames(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, Frame]]:
        """Each sound frame from `start` up to `stop`, with its index."""
        run: list[int] = []
        for index, frame in (
            self._streamed(start, stop) if self._entries is None else self._sought(start, stop)
        ):
            if frame is None:
                run.append(index)
                continue
            self._lose(run)
            yield index, frame
        self._lose(run)

    def close(self) -> None:
        self._decoder.reset()
        self._stack.close()

    def __len__(self) -> int:
        return len(self._index)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> list[Frame]: ...
    def __getitem__(self, index: int | slice) -> Frame | list[Frame]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"{self.name} has {len(self)} frames, so there is no frame {index}")
        first = index = index % len(self)
        while first > 0 and not self._index[first].keyframe and first - 1 != self._decoded:
            first -= 1
        if first - 1 != self._decoded or self._index[first].keyframe:
            self._decoder.reset()
        self._decoded = None
        for each in range(first, index + 1):
            packet = self.packet(each)
            with self._named(each):
                frame = self._decoder.decode(packet)
        self._decoded = index
        return frame

    def __iter__(self) -> Iterator[Frame]:
        return (frame for _, frame in self.frames())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _index(self) -> list[Entry]:
        if self._entries is None:
            raise TypeError(f"{self.name} is a pipe, and can only be iterated")
        return self._entries

    def _sought(self, start: int, stop: int | None) -> Iterator[tuple[int, Frame | None]]:
        is_broken = False
        for index in range(len(self))[start:stop]:
            frame = None
            if self._index[index].keyframe or not is_broken:
                with _forgiving():
                    frame = self[index]
            is_broken = frame is None
            yield index, frame

    def _streamed(self, start: int, stop: int | None) -> Iterator[tuple[int, Frame | None]]:
        for index, packet in enumerate(self.packets()):
            if index == stop:
                return
            frame = None
            with _forgiving(), self._named(index):
                frame = packet and self._decoder.decode(packet)
            if index >= start:
                yield index, frame or None

    def _lose(self, run: list[int]) -> None:
        if run:
            which = f"frame {run[0]} is" if len(run) == 1 else f"frames {run[0]} to {run[-1]} are"
            self.lost = sorted({*self.lost, *run})
            run.clear()
            warnings.warn(
                f"{self.name}: {which} lost to a damaged packet", CodecWarning, stacklevel=3
            )

    def _warn_of_problems(self) -> None:
        while self._reader.problems:
            warnings.warn(
                f"{self.name}: {self._reader.problems.pop(0)}", CodecWarning, stacklevel=4
            )

    @contextmanager
    def _named(self, index: int | None = None) -> Iterator[None]:
        try:
            yield
        except StreamError as error:
            place = self.name if index is None else f"{self.name}, frame {index}"
            raise type(error)(f"{place}: {error}") from None


@contextmanager
def _forgiving() -> Iterator[None]:
    """Swallow damage, but not what the user can mend by raising a limit or upgrading."""
    try:
        yield
    except (LimitError, VersionError):
        raise
    except StreamError:
        pass


def _opened(stack: ExitStack, target: Target, mode: str) -> BinaryIO:
    if isinstance(target, str | os.PathLike):
        # Unbuffered, so that closing after a full disk has nothing left to fail on.
        file: Any = Path(target).open(mode, buffering=-1 if mode == "rb" else 0)  # noqa: SIM115
        return stack.enter_context(file)
    return target


@overload
def open(
    file: Target,
    mode: Literal["r"] = "r",
    *,
    backend: str = "auto",
    limits: Limits | None = None,
    threads: int | None = None,
) -> Clip: ...
@overload
def open(
    file: Target,
    mode: Literal["w", "x"],
    settings: Settings | None = None,
    *,
    backend: str = "auto",
    metadata: Mapping[str, Any] | None = None,
) -> Writer: ...
def open(
    file: Target,
    mode: str = "r",
    settings: Settings | None = None,
    *,
    backend: str = "auto",
    metadata: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
    threads: int | None = None,
) -> Clip | Writer:
    """Open a .dpc file, by path or as a binary file object, which is then left open.

    "r" reads, within `limits`, on `threads` threads. "w" writes with `settings` and the stream's
    `metadata`, and replaces an old file; "x" refuses to.
    """
    if mode == "r":
        return Clip(file, Decoder(backend, limits=limits, threads=threads))
    if mode in ("w", "x"):
        return Writer(file, mode, Encoder(settings, backend), metadata)
    raise ValueError(f'mode must be "r", "w" or "x", not {mode!r}')
