"""The paper's geometry: an octree's occupancy bytes, repeats and faces, each through deflate."""

import zlib

import numpy as np

from cpu_fallback.reference.morton import morton_cells, morton_codes
from cpu_fallback.reference.tree import grow_level
from gpu_codec.bitstream import wire
from gpu_codec.entropy.connectivity import CodedMesh
from gpu_codec.errors import StreamError


class OctreeReader:
    """Hands out the levels of deflated occupancy bytes, from the root down."""

    def __init__(self, data: bytes, depth: int, max_leaves: int) -> None:
        self._cursor = wire.Cursor(_inflate(data, depth * max_leaves))

    def next_level(self, nodes: np.ndarray) -> np.ndarray:
        """A byte for each row of `nodes`."""
        occupancy = np.frombuffer(self._cursor.take(len(nodes)), np.uint8)
        if not occupancy.all():
            raise StreamError("an octree has a node with no child")
        return occupancy


def deflate(array: np.ndarray) -> bytes:
    return zlib.compress(array.tobytes(), wbits=-15)


def encode_mesh(voxels: np.ndarray, faces: np.ndarray, depth: int, keep_order: bool) -> CodedMesh:
    codes = morton_codes(voxels)
    order = np.argsort(codes, kind="stable").astype(np.int32)
    place = np.argsort(order)
    codes, counts = np.unique(codes, return_counts=True)
    levels = []
    for _ in range(depth):
        parents, firsts = np.unique(codes >> 3, return_index=True)
        levels.append(np.add.reduceat(1 << (codes & 7), firsts).astype(np.uint8))
        codes = parents
    index = _index_type(len(voxels))
    parts = [np.concatenate(levels[::-1]), (counts - 1).astype(index), place[faces].astype(index)]
    if keep_order:
        parts.append(place.astype(index))
        order = np.arange(len(voxels), dtype=np.int32)
    data = wire.slices([deflate(part) for part in parts])
    return CodedMesh(
        data, order, np.arange(len(faces), dtype=np.int32), np.zeros(len(faces), np.uint8)
    )


def decode_mesh(
    data: bytes, vertex_count: int, face_count: int, depth: int, keep_order: bool
) -> tuple[np.ndarray, np.ndarray]:
    octree, *parts = wire.Cursor(data).slices(3 + keep_order)
    reader, codes = OctreeReader(octree, depth, vertex_count), np.zeros(1, np.int64)
    for _ in range(depth):
        codes, _ = grow_level(codes, codes, reader.next_level(codes), are_leaves=True)
        if len(codes) > vertex_count:
            raise StreamError("an octree has more voxels than its frame has vertices")
    counts = _indexes(parts[0], len(codes), vertex_count) + 1
    if counts.sum(dtype=np.int64) != vertex_count:
        raise StreamError("a key frame's repeats do not add up to its vertices")
    voxels = np.repeat(morton_cells(codes).astype(np.int32), counts, axis=0)
    faces = _indexes(parts[1], 3 * face_count, vertex_count).reshape(-1, 3)
    if not keep_order:
        return voxels, faces
    place = _indexes(parts[2], vertex_count, vertex_count)
    if not np.bincount(place, minlength=vertex_count).all():
        raise StreamError("a key frame's order names a vertex twice")
    return voxels[place], np.argsort(place).astype(np.int32)[faces]


def _index_type(vertex_count: int) -> np.dtype:
    return np.dtype("<u2" if vertex_count <= 1 << 16 else "<u4")


def _indexes(data: bytes, count: int, vertex_count: int) -> np.ndarray:
    dtype = _index_type(vertex_count)
    size = count * dtype.itemsize
    indexes = np.frombuffer(wire.Cursor(_inflate(data, size)).take(size), dtype)
    if indexes.max(initial=0) >= vertex_count:
        raise StreamError("a key frame names a vertex that it does not have")
    return indexes.astype(np.int32)


def _inflate(data: bytes, most: int) -> bytes:
    try:
        return zlib.decompressobj(wbits=-15).decompress(data, max(most, 1))
    except zlib.error as error:
        raise StreamError(f"deflated geometry is damaged: {error}") from error
