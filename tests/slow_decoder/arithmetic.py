"""docs/format/arithmetic.md: the range decoder, and the cells that give it probabilities."""

from collections import defaultdict

from .fields import clamp, require, wrap


class RangeDecoder:
    def __init__(self, data):
        self.bytes = iter(bytes(data) + bytes(3))
        self.range, self.offset = 2**32 - 1, 0
        for _ in range(4):
            self.shift_in()

    def shift_in(self):
        byte = next(self.bytes, None)
        require(byte is not None, "a longer slice")
        self.offset = ((self.offset << 8) + byte) % 2**32

    def decode(self, p):
        split = (self.range >> 16) * p
        if self.offset < split:
            bit, self.range = 1, split
        else:
            bit, self.range, self.offset = 0, self.range - split, self.offset - split
        while self.range < 2**24:
            self.range <<= 8
            self.shift_in()
        return bit

    def raw(self, count=1):
        number = 0
        for _ in range(count):
            number = 2 * number + self.decode(32768)
        return number


def logistic_table():
    table, odds = {}, 2**32
    for x in range(769):
        table[x] = 2**48 // (2**32 + odds)
        table[-x] = 65536 - table[x]
        odds = (odds * 2124350982) >> 31
    return table


TABLE = logistic_table()


def chance(x):
    return TABLE[clamp(x >> 4, -768, 768)]


def nudged(cell, bit, p, rate):
    return wrap(cell + (((65536 * bit - p) * rate + 32768) >> 16), 16)


def falling(low, more, n):
    return low + more * 256 // (n + 256)


class Cells:
    """Tables of cells and paces. The pages' `name[i][j]` is the key `("name", i, j)`."""

    def __init__(self, coder=None):
        self.coder = coder
        self.values = defaultdict(int)
        self.paces = defaultdict(int)

    def mixed_at(self, rates, keys):
        """`mixed`, with a rate for each cell."""
        values = self.values
        p = chance(sum([values[key] for key in keys]))
        bit = self.coder.decode(p)
        for rate, key in zip(rates, keys, strict=True):
            values[key] = nudged(values[key], bit, p, rate)
        return bit

    def mixed(self, rate, *keys):
        return self.mixed_at([rate] * len(keys), keys)

    def paced(self, pace, *keys):
        self.paces[pace] = min(self.paces[pace] + 1, 4095)
        return self.mixed(28 + 65536 // (8 * (self.paces[pace] >> 2) + 256), *keys)
