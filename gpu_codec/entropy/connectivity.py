"""Key-frame geometry of the `main` profile: a lossless coder for voxelized meshes."""

from typing import NamedTuple

import numpy as np

from gpu_codec.entropy import _entropy


class CodedMesh(NamedTuple):
    """A mesh's bytes, and the order in which the decoder will return its parts."""

    data: bytes
    vertex_order: np.ndarray
    """int32 (V,): decoded vertex i is the source's vertex `vertex_order[i]`."""
    face_order: np.ndarray
    """int32 (F,): decoded face k is the source's face `face_order[k]`."""
    first_corner: np.ndarray
    """uint8 (F,): corner c of decoded face k is the source's `(first_corner[k] + c) % 3`."""


def encode_mesh(voxels: np.ndarray, faces: np.ndarray, depth: int, keep_order: bool) -> CodedMesh:
    """Code int32 (V, 3) voxels in [0, 2**depth) and int32 (F, 3) faces of any topology.

    The bytes hold neither the counts nor the arguments. With `keep_order`, nothing is permuted.
    """
    return CodedMesh(*_entropy.encode_mesh(voxels, faces, depth, keep_order))


def decode_mesh(
    data: bytes, vertex_count: int, face_count: int, depth: int, keep_order: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return int32 (V, 3) voxels and int32 (F, 3) faces, all in range, or raise `StreamError`.

    Time and memory are linear in the counts, so hold those to a limit first.
    """
    return _entropy.decode_mesh(bytes(data), vertex_count, face_count, depth, keep_order)
