"""docs/format.md, "Fields": how bytes are read, and what every page takes for granted."""

import struct
import zlib


class Refused(Exception):
    """The stream is damaged."""


class MustUpgrade(Refused):
    """The stream is from a later version of the format."""


def require(condition, what, error=Refused):
    if not condition:
        raise error(f"expected {what}")


def clamp(x, low, high):
    return low if x < low else high if x > high else x


def wrap(x, bits):
    """The signed number of that many bits that has x's low bits."""
    half = 1 << (bits - 1)
    return (x + half) % (2 * half) - half


def width(n):
    return n.bit_length()


def dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def unzigzag(n):
    return n // 2 if n % 2 == 0 else -((n + 1) // 2)


class Reader:
    """Takes fields from the front of some bytes."""

    def __init__(self, data):
        self.data, self.at = bytes(data), 0

    def left(self):
        return len(self.data) - self.at

    def take(self, count):
        require(count <= self.left(), f"{count} more bytes")
        self.at += count
        return self.data[self.at - count : self.at]

    def unsigned(self, size):
        return int.from_bytes(self.take(size), "little")

    def real(self):
        return struct.unpack("<d", self.take(8))[0]

    def varint(self, longest=9):
        value, size, byte = 0, 0, 128
        while byte >= 128:
            require(size < longest, f"a varint of at most {longest} bytes")
            byte = self.unsigned(1)
            value += (byte & 127) << 7 * size
            size += 1
        return value

    def signed(self):
        return unzigzag(self.varint())

    def sized(self):
        return self.take(self.varint())

    def slices(self, count):
        return [self.sized() for _ in range(count - 1)] + [self.take(self.left())]

    def crc(self, start=0):
        """Check the record that began at `start`."""
        wanted = zlib.crc32(self.data[start : self.at])
        require(self.unsigned(4) == wanted, "a crc that holds")
