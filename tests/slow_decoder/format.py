"""docs/format.md: files, packets, key headers, frames, and the `baseline` profile's coders."""

import json
import math
import struct
import zlib
from collections import Counter
from dataclasses import dataclass

from .coefficients import Coefficients
from .connectivity import decode_mesh
from .fields import MustUpgrade, Reader, Refused, clamp, require, unzigzag
from .occupancy import decode_occupancy
from .signals import AXES, Transform, Tree, morton_code, next_level

KEY, PREDECESSOR, GEOMETRY, COLOR, TIMESTAMP, METADATA = range(1, 7)


@dataclass
class Frame:
    """Nested lists. `colors` has a row for each point, or a list of rows for each face."""

    precision: int  # of `vertices`: 32 or 64 bits
    vertices: list
    faces: list | None
    colors: list | None
    upsample: int
    timestamp: float
    metadata: dict


def expect(reader, magic):
    require(reader.take(len(magic)) == magic, magic)
    version = reader.unsigned(1)
    require(version <= 1, "version 1; upgrade the decoder", MustUpgrade)
    require(version == 1, "version 1")


def record(reader, magic):
    """The body of a packet or an index."""
    start = reader.at
    expect(reader, magic)
    body = reader.sized()
    reader.crc(start)
    return Reader(body)


def json_object(data):
    def finite(text):
        require(math.isfinite(float(text)), "a finite number")
        return float(text)

    try:
        value = json.loads(data.decode(), parse_float=finite, parse_constant=finite)
    except ValueError as error:
        raise Refused("expected JSON in UTF-8") from error
    require(isinstance(value, dict), "a JSON object")
    return value


def split_file(data):
    """A whole file's metadata and packets. The index and the tail are checked against them."""
    reader = Reader(data)
    expect(reader, b"\x89DPC\r\n\x1a\n")
    metadata = json_object(reader.take(reader.unsigned(4)))
    reader.crc()

    packets = []
    while data.startswith(b"\xd7P", start := reader.at):
        record(reader, b"\xd7P")
        packets.append(data[start : reader.at])

    index = record(reader, b"\xd7I")
    for packet in packets:
        _, sections = parse_packet(packet)
        require(index.varint() == 2 * len(packet) + (KEY in sections), "a true index")
    require(not index.left(), "an index of these packets alone")
    require(reader.unsigned(8) == start and reader.take(reader.left()) == b"DPC\x89", "the tail")
    return metadata, packets


def parse_packet(packet):
    """The frame's number, and the sections by tag."""
    reader = Reader(packet)
    body = record(reader, b"\xd7P")
    require(not reader.left(), "one packet")
    number, sections = body.varint(), {}
    while body.left():
        tag = body.unsigned(1)
        require(KEY <= tag <= METADATA or tag >= 128, "a known tag; upgrade", MustUpgrade)
        require(tag not in sections, "no tag twice")
        sections[tag] = body.sized()
    require((KEY in sections) != (PREDECESSOR in sections), "a key or a predecessor")
    return number, sections


class KeyHeader:
    def __init__(self, data):
        reader = Reader(data)
        profile, flags, lattice_depth, self.shift, self.depth, self.upsample = reader.take(6)
        self.fps = reader.real()
        self.origin = [reader.real() for _ in range(3)]
        self.voxel_size = reader.real()
        self.offset = [reader.signed() for _ in range(3)]
        self.finer = reader.signed()
        self.vertex_count, self.face_count = reader.varint(), reader.varint()
        self.is_main = profile == 1
        self.has_faces, self.has_colors, self.keep_order = (bool(flags & n) for n in (1, 2, 4))

        u = self.upsample
        require(profile <= 1 and flags < 8, "a known profile and flags")
        require(1 <= u <= 64 if self.has_faces and self.has_colors else u == 0, "U in range")
        depths = lattice_depth, self.depth, self.depth + self.finer
        require(all(1 <= depth <= 20 for depth in depths), "depths in range")
        require(1e-6 <= self.fps <= 1e6, "fps in range")
        require(all(abs(x) <= 1e300 for x in self.origin), "an origin in range")
        require(1e-200 <= self.voxel_size <= 1e200, "a voxel size in range")
        require(all(abs(x) <= 2**44 for x in self.offset), "an offset in range")
        require(max(self.vertex_count, self.face_count) <= 2**26, "V and F in range")
        require(not self.face_count or (self.has_faces and self.vertex_count), "no faces")
        require(self.face_count * (u + 1) * (u + 2) // 2 <= 2**28, "fewer samples")

    def positions(self, fixed):
        """The precision, and where the fixed positions are."""
        size = self.voxel_size * 2.0**self.shift
        offset, origin = self.offset, self.origin
        rows = [[(p[a] + 256 * offset[a]) * (size / 256) + origin[a] for a in AXES] for p in fixed]
        lows = [origin[a] / size + offset[a] for a in AXES]
        is_near = all(-low <= 2**19 and low + 2**self.depth <= 2**19 for low in lows)
        if not rows or (2**-100 < size < 2**100 and is_near):
            return 32, [struct.unpack("3f", struct.pack("3f", *row)) for row in rows]
        return 64, rows


class Decoder:
    """Takes a stream's packets in turn."""

    def __init__(self):
        self.group = self.last = None

    def decode(self, packet):
        number, sections = parse_packet(packet)
        if KEY in sections:
            self.group = Group(KeyHeader(sections[KEY]), sections)
            fixed = self.group.centers
        else:
            require(self.last == (number - 1, sections[PREDECESSOR]), "the predecessor first")
            fixed = self.group.move(sections)
        self.last = number, packet[-4:]

        header = self.group.header
        timestamp = number / header.fps
        if TIMESTAMP in sections:
            timestamp = Reader(sections[TIMESTAMP]).real()
            require(math.isfinite(timestamp), "a finite timestamp")
        return Frame(
            *header.positions(fixed),
            self.group.faces,
            self.group.paint(sections),
            header.upsample,
            timestamp,
            json_object(sections.get(METADATA, b"{}")),
        )


def section(sections, tag):
    require(tag in sections, f"section {tag}")
    return sections[tag]


class Group:
    """What a key frame leaves for its predicted frames."""

    def __init__(self, header, sections):
        self.header = header
        self.motion = self.color = None
        self.faces = [] if header.has_faces else None
        if header.vertex_count == 0:
            self.voxels = []
        elif header.has_faces:
            self.start_triangle_cloud(section(sections, GEOMETRY))
        else:
            self.start_point_cloud(section(sections, GEOMETRY))
        self.centers = [[256 * v + 128 for v in voxel] for voxel in self.voxels]

    def start_point_cloud(self, data):
        header = self.header
        if header.is_main:
            self.voxels = decode_occupancy(data, header.depth, header.vertex_count)
        else:
            self.voxels = deflated_tree(data, header.depth)
        require(len(self.voxels) == header.vertex_count, "V leaves")
        if header.has_colors:
            self.color_codes = [morton_code(voxel) for voxel in self.voxels]
            self.color = Signal(header, Tree(dict.fromkeys(self.color_codes, 1), header.depth))

    def start_triangle_cloud(self, data):
        header = self.header
        decode = decode_mesh if header.is_main else deflated_mesh
        self.voxels, self.faces = decode(
            data, header.vertex_count, header.face_count, header.depth, header.keep_order
        )
        if header.has_colors and self.faces:
            self.color_codes = [code for face in self.faces for code in self.sample_codes(face)]
            weights = Counter(self.color_codes if header.is_main else set(self.color_codes))
            self.color = Signal(header, Tree(weights, header.depth + header.finer))

    def sample_codes(self, face):
        u, up, down = self.header.upsample, max(self.header.finer, 0), max(-self.header.finer, 0)
        corners = list(zip(*(self.voxels[vertex] for vertex in face), strict=True))
        for i in range(u + 1):
            for j in range(u + 1 - i):
                doubled = [2 * (a * (u - i - j) + b * i + c * j) + u for a, b, c in corners]
                yield morton_code([(n << up) // (2 * u << down) for n in doubled])

    def motion_tree(self):
        """Each vertex's code, and the tree."""
        depth = self.header.depth
        if not self.header.is_main:
            codes = [morton_code(voxel) for voxel in self.voxels]
            return codes, Tree(dict.fromkeys(codes, 1), depth)
        s, e, counts, ranked = min(depth, 12), 0, Counter(), []
        for voxel in self.voxels:
            cell = morton_code([v >> (depth - s) for v in voxel])
            ranked.append((cell, counts[cell]))
            counts[cell] += 1
        while max(counts.values()) > 8**e:
            e += 1
        codes = [8**e * cell + rank for cell, rank in ranked]
        return codes, Tree(dict.fromkeys(codes, 1), s + e, spatial=s)

    def move(self, sections):
        """A predicted frame's fixed positions."""
        require(self.header.has_faces and self.voxels, "a triangle cloud to predict from")
        if self.motion is None:
            self.motion_codes, tree = self.motion_tree()
            self.motion = Signal(self.header, tree, is_motion=True)
        means = self.motion.decode(section(sections, GEOMETRY))
        return [
            [center[a] + means[code][a] for a in AXES]
            for center, code in zip(self.centers, self.motion_codes, strict=True)
        ]

    def paint(self, sections):
        if self.color is None:
            return [] if self.header.has_colors else None
        means = self.color.decode(section(sections, COLOR))
        colors = [to_color(*means[code]) for code in self.color_codes]
        if self.faces is None:
            return colors
        samples = len(colors) // len(self.faces)
        return [colors[at : at + samples] for at in range(0, len(colors), samples)]


def to_color(y, u, v):
    parts = 12901 * v, -1535 * u - 3835 * v, 15201 * u
    return [clamp((y + (part >> 13) + 32896) >> 8, 0, 255) for part in parts]


class Signal:
    """The signal sections of one kind, through a group."""

    def __init__(self, header, tree, is_motion=False):
        self.header, self.tree, self.is_motion = header, tree, is_motion
        self.transform = Transform(tree, header.is_main, is_motion)
        self.states = [Coefficients(tree, n) for n in ([3] if header.has_faces else [1, 1, 1])]

    def decode(self, data):
        """Each leaf's mean, by its code."""
        reader = Reader(data)
        first = reader.varint()
        steps = [first] + [first if self.is_motion else reader.varint()] * 2
        require(all(1 <= step <= 2**24 for step in steps), "steps in range")
        if self.header.is_main:
            slices = reader.slices(len(self.states))
            found = [state.decode(part) for state, part in zip(self.states, slices, strict=True)]
            blends = found[0][0]
            integers = [channel for _, channels in found for channel in channels]
        else:
            blends = [0 if self.is_motion else 16] * self.tree.depth
            nodes = rlgr_order(self.tree)
            integers = [
                dict(zip(nodes, rlgr(part, len(nodes)), strict=True)) for part in reader.slices(3)
            ]
        return self.transform.means(steps, blends, integers)


def inflate(data):
    try:
        return Reader(zlib.decompressobj(wbits=-15).decompress(data))
    except zlib.error as error:
        raise Refused("expected deflated bytes") from error


def deflated_tree(data, depth):
    """The leaves' voxels."""
    occupancy, voxels = inflate(data), [(0, 0, 0)]
    for _ in range(depth):
        voxels = next_level(voxels, occupancy.take(len(voxels)))
    return voxels


def deflated_mesh(data, vertex_count, face_count, depth, keep_order):
    """Each vertex's voxel, and the faces."""

    def indexes(part, count):
        reader = inflate(part)
        values = [reader.unsigned(2 if vertex_count <= 65536 else 4) for _ in range(count)]
        require(all(value < vertex_count for value in values), "indexes under V")
        return values

    slices = Reader(data).slices(3 + keep_order)
    leaves = deflated_tree(slices[0], depth)
    counts = [index + 1 for index in indexes(slices[1], len(leaves))]
    require(sum(counts) == vertex_count, "V vertices")
    voxels = [leaf for leaf, count in zip(leaves, counts, strict=True) for _ in range(count)]
    corners = indexes(slices[2], 3 * face_count)
    if keep_order:
        renumbered = {old: new for new, old in enumerate(indexes(slices[3], vertex_count))}
        require(len(renumbered) == vertex_count, "distinct indexes")
        voxels = [voxels[old] for old in renumbered]
        corners = [renumbered[old] for old in corners]
    return voxels, [corners[h : h + 3] for h in range(0, len(corners), 3)]


def rlgr_order(tree):
    blocks = [block for level in tree.levels[:-1] for block in level]
    butterflies = [butterfly for block in blocks for butterfly in block.butterflies.values()]
    butterflies.sort(key=lambda butterfly: (-butterfly.weight, butterfly.first_leaf))
    return [tree.root] + [butterfly.owner for butterfly in butterflies]


def rlgr(data, count):
    bits = (byte >> place & 1 for byte in data for place in reversed(range(8)))
    kp, krp, integers = 0, 8, []

    def read(size):
        number = 0
        for _ in range(size):
            bit = next(bits, None)
            require(bit is not None, "more bits")
            number = 2 * number + bit
        return number

    def rice():
        nonlocal krp
        kr, p = krp >> 2, 0
        while p < 32 and read(1):
            p += 1
        if p < 32:  # noqa: SIM108 (the escape has a line of its own, for line coverage)
            u = (p << kr) + read(kr)
        else:
            u = read(32)
        p = u >> kr
        krp = min(krp + p - 1, 128) if p > 0 else max(krp - 2, 0)
        return u

    def append_zeros(run):
        integers.extend([0] * min(run, count - len(integers)))

    while len(integers) < count:
        k = kp >> 2
        require(k <= 32, "a shorter run")
        if k > 0 and read(1):
            append_zeros(2**k)
            kp += 2
            continue
        append_zeros(read(k))
        if len(integers) == count:
            break
        u = rice() + (k > 0)
        require(u < 2**32, "a 32-bit integer")
        integers.append(unzigzag(u))
        kp = kp + 3 if u == 0 else max(kp - 1, 0)
    return integers
