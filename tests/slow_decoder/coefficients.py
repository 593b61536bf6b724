"""docs/format/coefficients.md: a signal's blends and integers in the `main` profile."""

from collections import defaultdict
from dataclasses import dataclass, field

from .arithmetic import Cells, RangeDecoder
from .fields import require, width


def class_of(n, count=12):
    return min(n if n < 2 else 2 * (width(n) - 2) + (n >> (width(n) - 2)), count - 1)


def pair(signs, channel):
    return signs >> 2 * channel & 3


@dataclass
class Past:
    """What is kept for a block."""

    frame: int = 0
    size: int = 0
    axes: int = 0
    heat: int = 0


@dataclass
class Context:
    height: int
    age: int = 0
    heat: int = 0
    near: int = 0
    size: int = 0
    rows: int = 0
    axes: int = 0
    signs: int = 0
    axis: int = 0
    rows_in: list = field(default_factory=lambda: [0, 0, 0])


class Coefficients:
    """The state of one signal's slices, through a group."""

    def __init__(self, tree, channels):
        self.tree, self.channels = tree, channels
        self.cells = Cells()
        self.paced = self.cells.paced
        self.now = 0
        self.blends = [16] * tree.depth
        self.past = defaultdict(Past)
        self.signs = defaultdict(int)

    def age(self, block):
        frame = self.past[block].frame
        return 5 if frame == 0 else min(width((self.now - frame - 1) % 65536), 4)

    def is_live(self, block):
        return self.past[block].frame == self.now

    def enliven(self, level, block, above_size, above_axes):
        self.lists[level].append((block, self.age(block), above_size, above_axes))
        past = self.past[block]
        past.frame, past.size, past.axes = self.now, 0, 0

    def decode(self, data):
        """The blends, and for each channel a map from nodes to their nonzero integers."""
        self.coder = self.cells.coder = RangeDecoder(data)
        self.now = self.now % 65535 + 1
        self.lists = [[] for _ in range(self.tree.depth)]
        self.integers = [{} for _ in range(self.channels)]

        changed = 0
        for level in range(self.tree.depth):
            changed = self.paced("change_pace", ("change", changed))
            if changed:
                n = 1
                for _ in range(5):
                    n = 2 * n + self.paced("blend_pace", ("blend_bit", n))
                require(n - 32 <= 16, "a blend of at most 16")
                self.blends[level] = n - 32

        if self.coder.raw():
            self.row(self.tree.root, 0, Context(height=7))
        if self.paced("any_pace", "any"):
            self.enliven(0, self.tree.root, 0, 0)
        for level, entries in enumerate(self.lists):
            for entry in entries:
                self.block(level, *entry)
        return self.blends, self.integers

    def block(self, level, block, age, above_size, above_axes):
        children, past = block.children, self.past[block]
        n, last = len(children), level == self.tree.depth - 1
        if n == 1:
            if not last:
                self.enliven(level + 1, children[0], above_size, above_axes)
            return

        live = [self.past[o] for o in block.neighbors if o is not block and self.is_live(o)]
        around = sum(1 + 2 * o.size for o in live)
        along = [sum(o.axes >> a & 1 for o in live) for a in range(3)]
        x = Context(min(self.tree.depth - 1 - level, 7), age)
        x.heat, x.near = class_of(past.heat // 2), class_of((around + 2 * above_size) // 4)

        has_row = [0] * (n + 1)
        for c in range(1, n):
            before, child = children[c - 1], children[c]
            axis = width(before.octant ^ child.octant) - 1
            weight = class_of(min(before.weight, child.weight) >> x.height, 24)
            has_row[c] = (last and c == n - 1 and x.rows == 0) or self.paced(
                ("row_pace", x.height),
                ("row_weight", x.height, weight),
                ("row_past", x.age, x.heat),
                ("row_near", class_of(above_size), class_of(around // 2)),
                ("row_block", last, n - c, class_of(x.size, 6)),
                ("row_axis", axis, above_axes >> axis & 1, min(along[axis], 3), x.axes >> axis & 1),
                ("row_last", 1 + (x.age == 0) if self.signs[child] else 0, min(c, 4) - 1),
            )
            if has_row[c]:
                self.row(child, axis, x)
            else:
                self.signs[child] = 0

        past.size, past.axes = min(x.size, 31), x.axes
        past.heat = (3 * past.heat + 8 * past.size + 3) // 4
        if not last:
            self.live_children(level, block, x, has_row)

    def live_children(self, level, block, x, has_row):
        lives = deaths = 0
        next_is_last = level == self.tree.depth - 2
        for c, k in enumerate(block.children):
            m = len(k.children)
            if k.weight == 1 or (next_is_last and m == 1):
                continue
            behind = sum(self.is_live(k.neighbors[side]) for side in (0, 2, 4))
            owed = 0 if x.rows + lives > 0 else 1 if c < len(block.children) - 1 else 2
            if self.paced(
                ("live_pace", x.height),
                ("live_weight", x.height, class_of(k.weight >> (x.height - 1), 24)),
                ("live_past", self.age(k), class_of(self.past[k].heat // 2)),
                ("live_above", min(x.height, 3) - 1, class_of(x.size), has_row[c] + has_row[c + 1]),
                ("live_siblings", min(lives, 3), min(deaths, 3), owed),
                ("live_around", behind, x.near),
                ("live_shape", next_is_last, m),
            ):
                self.enliven(level + 1, k, self.past[block].size, self.past[block].axes)
                lives += 1
            else:
                deaths += 1

    def row(self, node, axis, x):
        total = signs = earlier = 0
        for c in range(self.channels):
            was = pair(self.signs[node], c)
            is_nonzero = (c == self.channels - 1 and earlier == 0) or self.paced(
                ("zero_pace", c, x.height),
                ("zero_height", c, x.height, earlier),
                (
                    "zero_block",
                    c,
                    min(x.rows_in[c], 2),
                    min(x.rows - x.rows_in[c], 2),
                    min(total, 3),
                ),
                ("zero_near", c, x.near, earlier),
                ("zero_last", c, self.signs[node] > 0, was > 0),
            )
            if not is_nonzero:
                continue
            size = self.magnitude(c, total, x)
            previous = pair(x.signs, c)
            lead = pair(x.signs, 1 if c == 2 and pair(signs, 0) == 0 else 0)
            negative = self.paced(
                ("sign_pace", c),
                ("sign_last", c, was, min(x.age, 2)),
                ("sign_row", c, pair(signs, 0) + 3 * pair(signs, 1), 3 * previous + lead),
                ("sign_block", c, previous, axis == x.axis),
            )
            self.integers[c][node] = -size if negative else size
            total += min(size, 65536)
            signs += (1 + negative) << 2 * c
            earlier += 1 << c
            x.rows_in[c] += 1

        self.signs[node] = x.signs = signs
        x.size += total
        x.rows += 1
        x.axes |= 1 << axis
        x.axis = axis

    def magnitude(self, c, total, x):
        typical = class_of(2 * x.size // x.rows) if x.rows else 0
        e = 0
        while e < 30 and self.paced(
            ("more_pace", min(e, 7), x.height),
            ("more_height", min(e, 7), c, x.height),
            ("more_near", min(e, 7), x.near),
            ("more_block", min(e, 7), typical),
            ("more_row", min(e, 7), c, class_of(total)),
            ("more_past", min(e, 7), x.heat),
        ):
            e += 1
        if e == 0:
            return 1
        top = 2 + self.paced(("top_pace", min(e, 7)), ("top_bit", min(e, 7)))
        return (top << (e - 1)) + self.coder.raw(e - 1)
