"""The fields that packets and files are made of. Numbers are little-endian."""

import json
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

from gpu_codec.errors import FrameError, StreamError, VersionError

FORMAT_VERSION = 1
CHECKSUM_SIZE = 4
MAX_VARINT_SIZE = 9


def varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    out = bytearray()
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*out, value])


def signed(value: int) -> bytes:
    return varint(2 * value if value >= 0 else -2 * value - 1)


def real(value: float) -> bytes:
    return struct.pack("<d", value)


def sized(data: bytes) -> bytes:
    return varint(len(data)) + data


def slices(parts: Sequence[bytes]) -> bytes:
    """Parts whose number is known. The last runs to the end."""
    return b"".join(map(sized, parts[:-1])) + parts[-1]


def sealed(data: bytes) -> bytes:
    """`data`, followed by its CRC-32."""
    return data + zlib.crc32(data).to_bytes(CHECKSUM_SIZE, "little")


def is_sealed(data: bytes) -> bool:
    checksum = zlib.crc32(memoryview(data)[:-CHECKSUM_SIZE])
    return data[-CHECKSUM_SIZE:] == checksum.to_bytes(CHECKSUM_SIZE, "little")


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise VersionError(
            f"this is format version {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade gpu-codec"
        )
    if version == 0:
        raise StreamError("there is no format version 0")


def pack_metadata(metadata: Mapping[str, Any]) -> bytes:
    """JSON. Refuses what would come back changed, such as a tuple or a key that is a number."""
    try:
        text = json.dumps(dict(metadata), separators=(",", ":"), allow_nan=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise FrameError(f"metadata must be what JSON can hold: {error}") from error
    if json.loads(text) != metadata:
        raise FrameError("metadata would come back changed: use string keys, and lists for tuples")
    return text.encode()


def unpack_metadata(data: bytes) -> dict[str, Any]:
    try:
        metadata = json.loads(data.decode(), parse_constant=_finite, parse_float=_finite)
    except (ValueError, RecursionError) as error:
        raise StreamError(f"the metadata is not JSON: {error}") from error
    if not isinstance(metadata, dict):
        raise StreamError("the metadata is not a JSON object")
    return metadata


def _finite(text: str) -> float:
    """Python reads NaN and Infinity, which JSON lacks, and 1e999 as one of them."""
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a finite number")
    return number


class Cursor:
    """Reads fields in order. Running out of bytes is a `StreamError`."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data, self.position = data, position

    @property
    def at_end(self) -> bool:
        return self.position >= len(self._data)

    def take(self, count: int) -> bytes:
        if count > len(self._data) - self.position:
            raise StreamError("the data is cut short")
        self.position += count
        return self._data[self.position - count : self.position]

    def rest(self) -> bytes:
        return self.take(len(self._data) - self.position)

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = 0
        for place in range(MAX_VARINT_SIZE):
            byte = self.byte()
            value |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return value
        raise StreamError("a number is longer than 63 bits")

    def signed(self) -> int:
        folded = self.varint()
        return -(folded >> 1) - 1 if folded & 1 else folded >> 1

    def real(self) -> float:
        return float(struct.unpack("<d", self.take(8))[0])

    def sized(self) -> bytes:
        return self.take(self.varint())

    def slices(self, count: int) -> list[bytes]:
        return [*(self.sized() for _ in range(count - 1)), self.rest()]
