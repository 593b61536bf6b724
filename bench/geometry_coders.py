"""Size and speed of the two lossless geometry coders: `python -m bench.geometry_coders`."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import DracoPy
import numpy as np

from bench.captures import capture
from bench.octrees import Level, deflated_size, octree_levels, point_count
from cpu_fallback.reference.refine import refine
from gpu_codec.entropy.connectivity import decode_mesh, encode_mesh
from gpu_codec.entropy.occupancy import OccupancyDecoder, encode_occupancy
from gpu_codec.formats import read_frames

MESHES = ("liam", "samba", "basketball", "neilson")
# Name and frame, for each topology that has UV seams.
SEAMED = ("liam", 0), ("liam", 25), ("basketball", 0), ("basketball", 1)
# Name, depth and U. A capture with no U is a point cloud already.
CLOUDS = (
    ("liam", 10, 6),
    ("samba", 10, 10),
    ("basketball", 10, 6),
    ("figurine", 7, None),
    ("figurine", 8, None),
    ("figurine", 10, None),
)


class Mesh(NamedTuple):
    vertices: np.ndarray
    faces: np.ndarray


def voxelize(vertices: np.ndarray, depth: int) -> np.ndarray:
    """int32 voxels, 2**depth of them across the longest side."""
    shifted = vertices.astype(np.float64) - vertices.min(axis=0)
    return np.minimum(shifted * (2**depth / shifted.max()), 2**depth - 1).astype(np.int32)


def first_mesh(name: str) -> Mesh:
    frame = read_frames(capture(name), color=False)[0]
    return Mesh(frame.vertices, frame.faces)


def welded(mesh: Mesh) -> Mesh:
    """The mesh with one vertex at each position, as Draco makes it."""
    vertices, index = np.unique(mesh.vertices, axis=0, return_inverse=True)
    return Mesh(vertices, index.ravel()[mesh.faces].astype(np.int32))


def soup(mesh: Mesh) -> Mesh:
    faces = np.arange(mesh.faces.size, dtype=np.int32).reshape(-1, 3)
    return Mesh(mesh.vertices[mesh.faces.ravel()], faces)


def seam_pairs(name: str, index: int) -> list[tuple[Mesh, Mesh]]:
    """A frame whole and split at its UV seams: by the file's indexes, then by equal values."""
    frame = read_frames(capture(name), upsample=1)[index]
    whole, texture = Mesh(frame.vertices, frame.faces), frame.texture
    assert texture is not None
    by_index = split(whole, texture.uv_faces.reshape(-1, 1))
    by_value = split(welded(whole), texture.uvs[texture.uv_faces.ravel()])
    return [(whole, by_index), (welded(whole), by_value)]


def split(mesh: Mesh, key_of_corner: np.ndarray) -> Mesh:
    """The mesh with one vertex for each pair of a vertex and a key."""
    corners = np.column_stack([mesh.faces.ravel(), key_of_corner])
    pairs, index = np.unique(corners, axis=0, return_inverse=True)
    return Mesh(mesh.vertices[pairs[:, 0].astype(int)], index.reshape(-1, 3).astype(np.int32))


def coded_size(mesh: Mesh, depth: int, keep_order: bool = False) -> int:
    return len(encode_mesh(voxelize(mesh.vertices, depth), mesh.faces, depth, keep_order).data)


def draco_bytes(mesh: Mesh, depth: int, level: int) -> bytes:
    return DracoPy.encode(*mesh, quantization_bits=depth, compression_level=level)


def cloud_levels(name: str, depth: int, upsample: int | None) -> list[Level]:
    vertices, faces = first_mesh(name)
    voxels = voxelize(vertices, depth)
    return octree_levels(refine(voxels, faces, upsample, 0) if upsample else voxels, depth)


def decode_levels(data: bytes, levels: list[Level]) -> None:
    decoder = OccupancyDecoder(data, 1)
    for _, neighbors in levels:
        decoder.next_level(neighbors)


def best_times(*calls: Callable[[], object], rounds: int = 15) -> list[str]:
    """The least CPU time of each call, in ms. They take turns, so that all meet the same noise."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            start = time.process_time()
            call()
            best[i] = min(best[i], time.process_time() - start)
    return [f"{1000 * seconds:.1f}" for seconds in best]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_head(titles: str) -> None:
    print(f"\n| {titles} |")
    print_row(*["---"] * (titles.count("|") + 1))


def main() -> None:
    print_head(
        "Mesh, depth 10 | Bytes | Draco 7 | Draco 10 | Soup | Order kept"
        " | Encode ms | Decode ms | Draco 7 encode | Draco 7 decode"
    )
    for name in MESHES:
        mesh = first_mesh(name)
        voxels = voxelize(mesh.vertices, 10)
        data = encode_mesh(voxels, mesh.faces, 10, False).data
        draco = [draco_bytes(welded(mesh), 10, level) for level in (7, 10)]
        times = best_times(
            partial(encode_mesh, voxels, mesh.faces, 10, False),
            partial(decode_mesh, data, len(voxels), len(mesh.faces), 10, False),
            partial(draco_bytes, mesh, 10, 7),
            partial(DracoPy.decode, draco[0]),
        )
        others = coded_size(soup(mesh), 10), coded_size(mesh, 10, keep_order=True)
        print_row(name, len(data), *map(len, draco), *others, *times)

    print_head("Mesh, depth 10 | Frame | As given | Split by UV index | Welded | Split by UV value")
    for name, index in SEAMED:
        cells = []
        for pair in seam_pairs(name, index):
            whole, cut = (coded_size(mesh, 10) for mesh in pair)
            cells += [str(whole), f"{cut / whole - 1:+.2%}"]
        print_row(name, index, *cells)

    print_head("Cloud | Depth | Points | Bits per point | Against deflate | Encode ms | Decode ms")
    for name, depth, upsample in CLOUDS:
        levels = cloud_levels(name, depth, upsample)
        data, points = encode_occupancy(levels, 1), point_count(levels)
        rates = f"{8 * len(data) / points:.2f}", f"{len(data) / deflated_size(levels):.2f}"
        times = best_times(
            partial(encode_occupancy, levels, 1), partial(decode_levels, data, levels)
        )
        print_row(name, depth, points, *rates, *times)


if __name__ == "__main__":
    main()
