"""One frame's bytes: a short head, tagged sections and a checksum."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpu_codec.bitstream import wire
from gpu_codec.bitstream.key_header import NO_LIMITS, KeyHeader, Limits
from gpu_codec.errors import StreamError, VersionError

MAGIC = b"\xd7P"
HEAD_SIZE = len(MAGIC) + 1 + 5
"""Enough to hold the size of any packet, and less than the smallest."""

_FIRST_OPTIONAL_TAG = 128


class Tag(IntEnum):
    KEY = 1
    PREDECESSOR = 2
    GEOMETRY = 3
    COLOR = 4
    TIMESTAMP = 5
    METADATA = 6


class Permutation(NamedTuple):
    """How a decoded triangle cloud is ordered, as indexes into the frame that was encoded."""

    vertices: np.ndarray  # decoded vertex i is the source's vertices[i]
    faces: np.ndarray  # decoded face k is the source's faces[k]...
    first_corners: np.ndarray  # ...starting from this corner, with the same winding


def record(magic: bytes, body: bytes) -> bytes:
    """The frame that packets and a file's index share."""
    return wire.sealed(magic + bytes([wire.FORMAT_VERSION]) + wire.sized(body))


def record_size(head: bytes) -> int:
    """The size of the record that starts with these `HEAD_SIZE` bytes."""
    cursor = wire.Cursor(head[:HEAD_SIZE], len(MAGIC) + 1)
    return cursor.varint() + cursor.position + wire.CHECKSUM_SIZE


def record_body(data: bytes) -> wire.Cursor:
    if (size := record_size(data)) != len(data):
        raise StreamError(f"a packet of {size} bytes came as {len(data)}")
    if not wire.is_sealed(data):
        raise StreamError("a packet is damaged: its checksum does not match")
    cursor = wire.Cursor(data, len(MAGIC))
    wire.check_version(cursor.byte())
    return wire.Cursor(cursor.sized())


class Packet:
    """One coded frame. `bytes(packet)` is all that a decoder needs of it.

    `Packet(data)` checks the bytes and reads their layout, without decoding anything.
    """

    def __init__(self, data: bytes | bytearray | memoryview, limits: Limits = NO_LIMITS) -> None:
        limits.check("packet_bytes", len(data))
        self._data = data = bytes(data)
        if not data.startswith(MAGIC):
            raise StreamError("this is not a gpu-codec packet")
        cursor = record_body(data)
        self.checksum = data[-wire.CHECKSUM_SIZE :]
        self.number: int = cursor.varint()
        self.sections: dict[int, bytes] = {}
        while not cursor.at_end:
            tag, section = cursor.byte(), cursor.sized()
            if tag in self.sections:
                raise StreamError(f"frame {self.number} has section {tag} twice")
            if tag < _FIRST_OPTIONAL_TAG and not min(Tag) <= tag <= max(Tag):
                raise VersionError(f"frame {self.number} needs section {tag}: upgrade gpu-codec")
            self.sections[tag] = section
        self.keyframe: bool = Tag.KEY in self.sections
        if self.keyframe == (Tag.PREDECESSOR in self.sections):
            raise StreamError(f"frame {self.number} must be either a key frame or a predicted one")
        self.header = KeyHeader.unpack(self.sections[Tag.KEY], limits) if self.keyframe else None
        self.permutation: Permutation | None = None
        """Set by the encoder on triangle clouds. It is not in the bytes."""

    @classmethod
    def assemble(cls, number: int, sections: Mapping[Tag, bytes]) -> "Packet":
        tagged = (bytes([tag]) + wire.sized(sections[tag]) for tag in sorted(sections))
        return cls(record(MAGIC, wire.varint(number) + b"".join(tagged)))

    @property
    def sizes(self) -> dict[str, int]:
        """Bytes of "geometry", of "color", and of "header", which is all the rest."""
        geometry, color = (len(self.sections.get(tag, b"")) for tag in (Tag.GEOMETRY, Tag.COLOR))
        return {"geometry": geometry, "color": color, "header": len(self) - geometry - color}

    @property
    def predecessor(self) -> bytes | None:
        """The checksum of the packet that this one is predicted from."""
        return self.sections.get(Tag.PREDECESSOR)

    @property
    def metadata(self) -> dict[str, Any]:
        return wire.unpack_metadata(self.sections.get(Tag.METADATA, b"{}"))

    def timestamp(self, fps: float) -> float:
        """Seconds, given the frame rate in the group's key frame."""
        if Tag.TIMESTAMP not in self.sections:
            return self.number / fps
        if not math.isfinite(seconds := wire.Cursor(self.sections[Tag.TIMESTAMP]).real()):
            raise StreamError(f"frame {self.number} has a timestamp of {seconds}")
        return seconds

    def section(self, tag: Tag) -> bytes:
        if tag not in self.sections:
            raise StreamError(f"frame {self.number} lacks its {tag.name.lower()}")
        return self.sections[tag]

    def __bytes__(self) -> bytes:
        return self._data

    def __len__(self) -> int:
        return len(self._data)

    def __repr__(self) -> str:
        kind = "key" if self.keyframe else "predicted"
        return f"<Packet: frame {self.number}, {kind}, {len(self)} bytes>"
