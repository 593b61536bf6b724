"""Draco meshes and point clouds, through DracoPy."""

import io
from typing import Any, NamedTuple

import numpy as np

from gpu_codec.errors import require
from gpu_codec.formats.mesh import Mesh
from gpu_codec.formats.reading import Reading

_POSITION, _NORMAL, _COLOR, _UV = range(4)  # Draco's attribute types
_HAS_METADATA = 0x8000
# Scans take about a byte for each face, and a flat regular grid a hundredth of that.
MAX_ITEMS_PER_BYTE = 1000


class Decoded(NamedTuple):
    corners: np.ndarray | None  # (3 F,) int32
    attributes: list[dict[str, Any]]  # as DracoPy lists them


def read_draco(data: bytes, reading: Reading) -> Mesh:
    corners, attributes = decode_draco(data, reading)
    first = {}
    for attribute in attributes:
        kind = attribute["attribute_type"]
        if kind in (_POSITION, _COLOR, _UV) and kind not in first:
            first[kind] = attribute["data"]
        else:
            reading.drop("normals" if kind == _NORMAL else "other Draco attributes")
    if not attributes and corners is None:
        return Mesh(np.empty((0, 3), np.float32))
    positions, colors, uvs = (first.get(kind) for kind in (_POSITION, _COLOR, _UV))
    if positions is None or positions.shape[1:] != (3,):
        reading.fail("it has no 3D positions")
    if corners is not None and not 0 <= corners.min() <= corners.max() < len(positions):
        reading.fail("a face uses a vertex that the file lacks")
    vertices = positions.astype(np.promote_types(positions.dtype, np.float32))
    mesh = Mesh(vertices, corners, split_at_seams=True)
    if reading.color and colors is not None:
        if colors.shape[1] in (2, 4):
            reading.drop("alpha")
        colors = colors[:, :3] if colors.shape[1] >= 3 else colors[:, [0, 0, 0]]
        if colors.dtype.kind == "f":
            colors = reading.unit_colors(colors)
        elif colors.dtype != np.uint8:
            colors = colors / (65535 if colors.max(initial=0) > 255 else 255)
        mesh.vertex_colors = np.ascontiguousarray(colors)
    if uvs is not None and uvs.shape[1] >= 2 and corners is not None:
        mesh.uvs, mesh.uv_corners = np.ascontiguousarray(uvs[:, :2]), corners
        mesh.use_image_beside(reading)
    elif uvs is not None:
        reading.drop("UVs")
    return mesh


def decode_draco(data: bytes, reading: Reading) -> Decoded:
    """Decode a whole Draco stream, once its size is known to back its counts."""
    draco = require("DracoPy", "draco", f"{reading.path}: Draco compression")
    if not data.startswith(b"DRACO"):
        reading.fail("it is not Draco data")
    try:
        claimed = _largest_count(io.BytesIO(data))
        if claimed > MAX_ITEMS_PER_BYTE * len(data):
            raise ValueError(f"{len(data)} bytes cannot hold {claimed} points or faces")
        decoded = draco.decode(data)
    except Exception as error:  # DracoPy's own have no common base
        reading.fail(f"its Draco data is damaged or cut short: {error}")
    faces = np.asarray(getattr(decoded, "faces", ()), np.int64).ravel().astype(np.int32)
    attributes = [entry for entry in decoded.attributes if entry["data"] is not None]
    return Decoded(faces if len(faces) else None, attributes)


def _largest_count(stream: io.BytesIO) -> int:
    """The most points or faces that the header claims. Draco allocates before it checks."""
    major, minor, is_mesh, edgebreaker = stream.read(9)[5:]
    if _integer(stream, 2) & _HAS_METADATA:
        for _ in range(_varint(stream)):
            _varint(stream)
            _skip_metadata(stream)
        _skip_metadata(stream)
    if not is_mesh:
        return _integer(stream, 4)
    stream.read(1 if edgebreaker else 0)
    counts = 3 if edgebreaker and (major, minor) < (2, 2) else 2
    fixed = (major, minor) < ((2, 0) if edgebreaker else (2, 2))
    return max(_integer(stream, 4) if fixed else _varint(stream) for _ in range(counts))


def _skip_metadata(stream: io.BytesIO) -> None:
    for _ in range(_varint(stream)):
        stream.read(_integer(stream, 1))
        stream.read(_varint(stream))
    for _ in range(_varint(stream)):
        stream.read(_integer(stream, 1))
        _skip_metadata(stream)


def _integer(stream: io.BytesIO, size: int) -> int:
    if len(data := stream.read(size)) < size:
        raise ValueError("its header ends early")
    return int.from_bytes(data, "little")


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 35, 7):
        byte = _integer(stream, 1)
        value |= (byte & 127) << shift
        if byte < 128:
            break
    return value
