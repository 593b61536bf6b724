"""What a key packet says of its group, and how much of that a decoder will believe."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.interface import MAX_DEPTH, Grid
from gpu_codec.bitstream import wire
from gpu_codec.errors import LimitError, StreamError
from gpu_codec.frame import MAX_UPSAMPLE, samples_per_face
from gpu_codec.lattice import MAX_OFFSET, MAX_SHIFT, Lattice, is_usable_voxel

PROFILES = ("baseline", "main")

_HAS_FACES, _HAS_COLORS, _KEEPS_ORDER = 1, 2, 4


@dataclass(frozen=True)
class Limits:
    """The most that a decoder accepts in one frame. Vertices include a cloud's points."""

    vertices: int = 1 << 24
    faces: int = 1 << 23
    samples: int = 1 << 27
    packet_bytes: int = 1 << 28

    def check(self, name: str, claimed: int) -> None:
        if claimed > getattr(self, name):
            raise LimitError(
                f"the stream claims {claimed} {name.replace('_', ' ')} in a frame, over the limit "
                f"of {getattr(self, name)}. If you trust it, raise Limits.{name}, "
                "or pass --no-limits"
            )


NO_LIMITS = Limits(1 << 26, 1 << 26, 1 << 28, 1 << 32)
"""The format's own ceilings, under which no sum leaves 64 bits and no index leaves 32."""


@dataclass(frozen=True)
class KeyHeader:
    profile: str
    fps: float
    lattice: Lattice
    shift: int  # the group's voxels are 2**shift of the lattice's
    offset: tuple[int, int, int]  # of the octree's corner, in the group's voxels
    depth: int
    vertices: int  # or the voxels of a point cloud
    faces: int | None  # None for a point cloud
    has_colors: bool
    upsample: int = 0  # U, for faces with colors
    finer: int = 0  # their color voxels are 2**finer times smaller
    keep_order: bool = False

    @property
    def grid(self) -> Grid:
        return self.lattice.grid(self.shift, self.offset, self.depth)

    @property
    def samples(self) -> int:
        if not self.has_colors:
            return 0
        return self.vertices if self.faces is None else self.faces * samples_per_face(self.upsample)

    @property
    def vertex_type(self) -> type:
        """float32 if that holds a sixteenth of a voxel all over the octree, else float64."""
        origin, voxel, offset, depth = self.grid
        low = [start / voxel + corner for start, corner in zip(origin, offset, strict=True)]
        reach = max(-min(low), max(low) + (1 << depth))
        return np.float32 if reach <= 1 << 19 and 2.0**-100 < voxel < 2.0**100 else np.float64

    def pack(self) -> bytes:
        flags = _HAS_FACES * (self.faces is not None) | _HAS_COLORS * self.has_colors
        flags |= _KEEPS_ORDER * self.keep_order
        lattice, profile = self.lattice, PROFILES.index(self.profile)
        fields = [
            bytes([profile, flags, lattice.depth, self.shift, self.depth, self.upsample]),
            *map(wire.real, (self.fps, *lattice.origin, lattice.voxel_size)),
            *map(wire.signed, (*self.offset, self.finer)),
            *map(wire.varint, (self.vertices, self.faces or 0)),
        ]
        return b"".join(fields)

    @classmethod
    def unpack(cls, data: bytes, limits: Limits) -> "KeyHeader":
        cursor = wire.Cursor(data)
        profile, flags, lattice_depth, shift, depth, upsample = cursor.take(6)
        fps, x, y, z, voxel_size = (cursor.real() for _ in range(5))
        offset, finer = (cursor.signed(), cursor.signed(), cursor.signed()), cursor.signed()
        vertices, faces = cursor.varint(), cursor.varint()
        has_faces, has_colors = bool(flags & _HAS_FACES), bool(flags & _HAS_COLORS)
        for field, is_valid in (
            ("profile", profile < len(PROFILES)),
            ("set of flags", flags < 8),
            ("frame rate", 1e-6 <= fps <= 1e6),
            ("origin", all(abs(at) <= 1e300 for at in (x, y, z))),
            ("offset", max(map(abs, offset)) <= MAX_OFFSET),
            ("voxel size", is_usable_voxel(voxel_size) and shift <= MAX_SHIFT),
            ("depth", all(1 <= n <= MAX_DEPTH for n in (lattice_depth, depth, depth + finer))),
            ("U", 1 <= upsample <= MAX_UPSAMPLE if has_faces and has_colors else upsample == 0),
            ("face count", faces == 0 or (has_faces and vertices > 0)),
        ):
            if not is_valid:
                raise StreamError(f"a key frame has an impossible {field}")
        header = cls(
            PROFILES[profile],
            fps,
            Lattice((x, y, z), voxel_size, lattice_depth),
            shift,
            offset,
            depth,
            vertices,
            faces if has_faces else None,
            has_colors,
            upsample,
            finer,
            bool(flags & _KEEPS_ORDER),
        )
        for name, claimed in ("vertices", vertices), ("faces", faces), ("samples", header.samples):
            if claimed > getattr(NO_LIMITS, name):
                raise StreamError(f"a key frame claims {claimed} {name}, over the format's limit")
            limits.check(name, claimed)
        return header
