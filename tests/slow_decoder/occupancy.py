"""docs/format/occupancy.md: a point cloud's octree in the `main` profile."""

from collections import defaultdict

from .arithmetic import Cells, RangeDecoder, falling
from .fields import Reader, require
from .signals import beside, next_level

CORE_MASKS = [
    (0x0000803F08001000, 0x00400051A20D2000, 0x0000400002C4F100),
    (0x0500203F00805000, 0x000000A50008AA01, 0x20200000028F2001),
    (0x0011003F00000003, 0x002088118800C400, 0x000040400A057003),
    (0x0820003B00000007, 0x030320290000CC04, 0x00000044000AE203),
    (0x1000103782000003, 0x0000001428C0100F, 0x00802C0220D40100),
    (0x0000343B0000000B, 0x0600202600E00010, 0x0000000000CA201F),
    (0x0006083B0000001C, 0x00001012A8400034, 0x001000000800503F),
    (0x0200003B8000800C, 0x0A22282A00800060, 0x000000000004107F),
]
EXTRA_MASKS = [
    (0x0000400121001300, 0x0000003500080000, 0x0040000802050000),
    (0x00000080001EA201, 0x0400003D01000001, 0x0000002002082000),
    (0x080000040B050003, 0x0010001802000001, 0x000081100400C000),
    (0x0000002008080006, 0x0001000900008004, 0x090000000000F803),
    (0x020000010200100F, 0x0000001E00000001, 0x0280000020500000),
    (0x000000022200401F, 0x0200003C80000010, 0x0000000600800202),
    (0x010000200080003F, 0x0002281A48000000, 0x0000000220104414),
    (0x0000000200000028, 0x0022003000000040, 0x0E0000200080002E),
]


def decode_occupancy(data, depth, most):
    """The leaves' voxels. A level of more than `most` nodes is refused."""
    parts = Reader(data)

    def next_part():
        return RangeDecoder(parts.take(parts.varint(5)))

    trunk, uses = Cells(next_part()), defaultdict(int)
    nodes, total = [(0, 0, 0)], 0
    for _ in range(depth):
        n, s = len(nodes), 1
        total += n
        while 56000 * s < n:
            s *= 2
        sides = dict.fromkeys(nodes)
        for node in nodes:
            sides[node] = sum((other in sides) << side for side, other in enumerate(beside(node)))

        if total <= 20000:
            uses = defaultdict(int, {cell: min(count, 8) for cell, count in uses.items()})
            occupancy = run(nodes, sides, trunk, uses)
        elif s == 1:
            occupancy = run(nodes, sides, trunk)
        else:
            h = n // 8
            occupancy = run(nodes[:h], sides, trunk)
            models = [trunk] + [Cells(next_part()) for _ in range(1, s)]
            for cells in models[1:]:
                cells.values.update(trunk.values)
            for i, cells in enumerate(models):
                start, stop = h + (n - h) * i // s, h + (n - h) * (i + 1) // s
                occupancy += run(nodes[start:stop], sides, cells)
        nodes = next_level(nodes, occupancy)
        require(len(nodes) <= most, "no more nodes than points")
    return nodes


def run(nodes, sides, cells, uses=None):
    """The nodes' occupancy bytes: by the thorough model if given its `uses`, else the quick."""
    done = {}
    for j, node in enumerate(nodes):
        word, byte = surroundings(node, sides, done), 0
        for child in range(8):
            masks = CORE_MASKS[child] + EXTRA_MASKS[child]
            keys = [(child, i, (word | byte) & mask) for i, mask in enumerate(masks)]
            if child == 7 and byte == 0:
                bit = 1
            elif uses is None:
                bit = cells.mixed(falling(110, 250, j // 32), *keys[:3])
            else:
                bit = cells.mixed_at([24 + 8000 // (uses[key] + 16) for key in keys], keys)
                for key in keys:
                    uses[key] = min(uses[key] + 1, 255)
            byte |= bit << child
        done[node] = byte
    return list(done.values())


def surroundings(node, sides, done):
    """A node's word, but for its own children. `done` has the bytes of the run so far."""

    def byte(*path):
        """The byte of the node that lies a step back along each axis of `path` in turn."""
        at = node
        for axis in path:
            at = beside(at)[2 * axis]
            if at not in done:
                return 0
        return done[at]

    word = byte(0) << 8 | byte(1) << 16 | byte(2) << 24 | sides[node] << 32
    for axis, (a, b, low_bit) in enumerate([(0, 1, 6), (0, 2, 5), (1, 2, 3)]):
        across = byte(a, b) | byte(b, a)
        ahead = sides.get(beside(node)[2 * axis + 1], 0)
        word |= ((across >> low_bit & 1) | (across >> 7) << 1 | ahead << 2) << (38 + 8 * axis)
    return word
