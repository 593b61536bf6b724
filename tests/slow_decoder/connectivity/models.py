"""docs/format/connectivity.md, "Conventions" and "Vectors"."""

from math import isqrt

from ..arithmetic import Cells, RangeDecoder
from ..fields import clamp, dot, require, width


def divide(a, b):
    """This page's `/`, which rounds toward zero."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def next_corner(h):
    return h - h % 3 + (h + 1) % 3


def prev_corner(h):
    return h - h % 3 + (h + 2) % 3


def unfold(n):
    return (n + 1) >> 1 if n % 2 else -(n >> 1)


def level(n):
    k = width(n + 4) - 3
    return 4 * k + ((n + 4) >> k) - 4


def add(a, b):
    return [x + y for x, y in zip(a, b, strict=True)]


def subtract(a, b):
    return add(a, [-y for y in b])


def cross(a, b, shift=9):
    return [(a[i] * b[j] - a[j] * b[i]) >> shift for i, j in ((1, 2), (2, 0), (0, 1))]


def heading(d):
    """A step's direction and length."""
    q = dot(d, d)
    k = (width(q | 1) + 1) >> 1
    i = (q << 8) >> 2 * k
    r = isqrt(2**32 // i) if i else 0
    return [(x * r) >> (3 + k) for x in d], (q * r) >> (8 + k)


def direction(d):
    return heading(d)[0]


class Models:
    """A mesh's slice, and all of its models. Each is made when its key is first used."""

    def __init__(self, data, depth):
        self.coder, self.depth, self.tallies = RangeDecoder(data), depth, {}
        self.raw, self.mixed = self.coder.raw, Cells(self.coder).mixed

    def checked(self, coordinate):
        require(0 <= coordinate < 2**self.depth, "a coordinate inside the octree")
        return coordinate

    def tally(self, key):
        mean, divisor = self.tallies.get(key, (2**29, 2))
        bit = self.coder.decode(clamp(mean >> 14, 4, 65532))
        self.tallies[key] = mean + divide(bit * 2**30 - mean, divisor), min(divisor + 1, 1024)
        return bit

    def number(self, key):
        n = 1
        for _ in range(5):
            n = 2 * n + self.tally((key, "tree", n))
        w = n - 32
        if w < 2:
            return w
        return ((2 + self.tally((key, "second", w))) << (w - 2)) + self.raw(w - 2)

    def jump(self, key, start):
        return tuple(self.checked(start[a] + unfold(self.number((key, a)))) for a in range(3))

    def uniform(self, n):
        b = width(n) - 1
        s, h = 2 ** (b + 1) - n, self.raw(b)
        if h < s:
            return h
        return 2 * h - s + self.raw()
