"""The .dpc file: a header, packets back to back, and an index that a reader can do without."""

import io
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

from gpu_codec.bitstream import wire
from gpu_codec.bitstream.key_header import Limits
from gpu_codec.bitstream.packet import HEAD_SIZE, Packet, record, record_body, record_size
from gpu_codec.bitstream.packet import MAGIC as PACKET_MAGIC
from gpu_codec.errors import LimitError, StreamError, VersionError

MAGIC = b"\x89DPC\r\n\x1a\n"  # as PNG's, it does not survive a transfer as text
INDEX_MAGIC = b"\xd7I"  # its first byte is a packet's, so one search finds both
END_MAGIC = b"DPC\x89"
_TAIL_SIZE = 8 + len(END_MAGIC)
_CHUNK = 1 << 20
_SMALLEST_PACKET = 16


class Entry(NamedTuple):
    """Where a frame's packet lies. One that is too damaged to find has a size of 0."""

    position: int
    size: int
    keyframe: bool


_LOST = (Entry(0, 0, False), None)


class FileWriter:
    """Writes forward only, and flushes each packet, so the target may be a pipe or be cut off."""

    def __init__(self, file: BinaryIO, metadata: Mapping[str, Any] | None = None) -> None:
        self._file, self._index = file, bytearray()
        self.size = 0
        text = wire.pack_metadata(metadata or {})
        length = len(text).to_bytes(4, "little")
        self._put(wire.sealed(MAGIC + bytes([wire.FORMAT_VERSION]) + length + text))

    def write(self, packet: Packet) -> None:
        self._put(bytes(packet))
        self._index += wire.varint(2 * len(packet) + packet.keyframe)

    def finish(self) -> None:
        tail = self.size.to_bytes(8, "little") + END_MAGIC
        self._put(record(INDEX_MAGIC, bytes(self._index)) + tail)

    def _put(self, data: bytes) -> None:
        left = memoryview(data)
        while left:  # an unbuffered file may take only a part
            left = left[self._file.write(left) :]
        self._file.flush()
        self.size += len(data)


class FileReader:
    """Reads a file from where it stands. `problems` says in words what was amiss."""

    def __init__(self, file: BinaryIO, limits: Limits) -> None:
        self._file, self._limits = file, limits
        self._base = file.tell() if file.seekable() else 0
        self._held = bytearray()  # read from the file, and not yet used
        self._position = 0  # of the first held byte
        self._tried = 0
        self.problems: list[str] = []
        self.metadata = self._read_header()
        self._first = self._position

    def read(self, entry: Entry) -> Packet:
        if entry.size == 0:
            raise StreamError("its packet is damaged")
        self._limits.check("packet_bytes", entry.size)
        self._seek(entry.position)
        return Packet(self._peek(entry.size), self._limits)

    def entries(self) -> list[Entry]:
        """Every frame of a file that can seek: from the index, or else by reading it through."""
        try:
            return self._read_index()
        except StreamError:
            self._seek(self._first)
            entries = [entry for entry, _ in self.scan()]
            if not self.problems:
                self.problems.append("the index is damaged, and was not used")
            return entries

    def scan(self) -> Iterator[tuple[Entry, Packet | None]]:
        """Each frame in turn, waiting for no byte beyond it. Steps over damage."""
        count = expected = skipped = 0
        while self._fill(HEAD_SIZE):
            data = self._record_here()
            if data.startswith(INDEX_MAGIC):
                listed = len(self._listed(data)) if skipped else count
                yield from [_LOST] * min(listed - count, -(-skipped // _SMALLEST_PACKET))
                self._fill(len(data) + _TAIL_SIZE)  # let a pipe's writer finish
                return
            try:
                packet = Packet(data, self._limits)
            except (LimitError, VersionError):
                raise  # the checksum held, so this is no damage
            except StreamError:
                found = self._held.find(INDEX_MAGIC[:1], 1)
                skipped += self._drop(found if found > 0 else len(self._held))
                continue
            # Numbers tell how many frames the damage took, and its length bounds what is believed.
            lost = min(max(packet.number - expected, 0), -(-skipped // _SMALLEST_PACKET))
            yield from [_LOST] * lost
            entry = Entry(self._position, len(packet), packet.keyframe)
            self._drop(len(packet))
            count, expected, skipped = count + lost + 1, packet.number + 1, 0
            yield entry, packet
        self.problems.append(f"the recording was cut off after {count} whole frames")

    def _record_here(self) -> bytes:
        """The record that starts here, if its checksum holds; else no bytes.

        A file full of false starts must not cost a long checksum for each, so the bytes tried are
        rationed to a multiple of the bytes passed.
        """
        head = self._peek(HEAD_SIZE)
        if head[:2] not in (INDEX_MAGIC, PACKET_MAGIC):
            return b""
        try:
            size = record_size(head)
        except StreamError:
            return b""
        if size > self._limits.packet_bytes or self._fill(size) < size:
            return b""
        if self._tried + size > 16 * (self._position + size):
            return b""
        self._tried += size
        data = self._peek(size)
        return data if wire.is_sealed(data) else b""

    def _read_header(self) -> dict[str, Any]:
        cursor = wire.Cursor(self._peek(len(MAGIC) + 5))
        if not self._held.startswith(MAGIC):
            raise StreamError("this is not a .dpc file" if self._held else "the file is empty")
        cursor.take(len(MAGIC))
        wire.check_version(cursor.byte())  # before the checksum: a later header may differ
        length = min(int.from_bytes(cursor.take(4), "little"), self._limits.packet_bytes)
        header = self._peek(cursor.position + length + wire.CHECKSUM_SIZE)
        if not wire.is_sealed(header):
            self.problems.append("the file's header is damaged, and its metadata is lost")
            self._drop(cursor.position)
            return {}
        self._drop(len(header))
        return wire.unpack_metadata(header[cursor.position : -wire.CHECKSUM_SIZE])

    def _read_index(self) -> list[Entry]:
        end = self._file.seek(0, io.SEEK_END) - self._base
        self._seek(max(end - _TAIL_SIZE, 0))
        tail = self._peek(_TAIL_SIZE)
        start = int.from_bytes(tail[:8], "little")
        if not tail.endswith(END_MAGIC) or start >= end:
            raise StreamError("there is no index")
        self._seek(start)
        entries = self._listed(self._record_here())
        if self._first + sum(entry.size for entry in entries) != start:
            raise StreamError("the index does not match the file")
        return entries

    def _listed(self, index: bytes) -> list[Entry]:
        cursor, entries, position = record_body(index), [], self._first
        while not cursor.at_end:
            size, keyframe = divmod(cursor.varint(), 2)
            entries.append(Entry(position, size, bool(keyframe)))
            position += size
        return entries

    def _peek(self, count: int) -> bytes:
        """The next `count` bytes, or all that are left."""
        self._fill(count)
        return bytes(self._held[:count])

    def _fill(self, count: int) -> int:
        """Hold `count` bytes if there are that many. Memory follows what really arrives."""
        while len(self._held) < count:
            more = self._file.read(min(count - len(self._held), _CHUNK))
            if not more:
                break
            self._held += more
        return len(self._held)

    def _drop(self, count: int) -> int:
        del self._held[:count]
        self._position += count
        return count

    def _seek(self, position: int) -> None:
        self._file.seek(self._base + position)
        self._held.clear()
        self._position = position
