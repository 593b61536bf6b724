"""Sums over rows of points and faces. None goes through BLAS, whose results vary with threads."""

import numpy as np

SIDES = [[0, 1], [1, 2], [2, 0]]


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...c,...c->...", a, b)


def length(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    """Zero stays zero."""
    return a / np.maximum(length(a), 1e-12)[..., None]


def blend(values: np.ndarray, indexes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(N, C): sums of the rows of `values` that (N, K) `indexes` name, with (N, K) `weights`."""
    return np.einsum("nk,nkc->nc", weights, values.take(indexes, axis=0))


def turned(arms: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Each arm rotated about its turn, by about that vector's length in radians (Cayley's form)."""
    across = np.cross(turns, arms)
    return arms + (across + np.cross(turns, across) / 2) / (1 + dot(turns, turns) / 4)[..., None]


def area_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(F, 3): each face's normal, as long as its area."""
    a, b, c = vertices.take(faces.T, axis=0)
    return np.cross(b - a, c - a) / 2


def side_lengths(corners: np.ndarray) -> np.ndarray:
    """(F, 3) of (F, 3, 3): side k runs from corner k to the next."""
    return length(np.roll(corners, -1, axis=1) - corners)


def unique_edges(pairs: np.ndarray) -> np.ndarray:
    """(E, 2) int32: each of the pairs once, lower end first, without loops."""
    a, b = pairs.reshape(-1, 2).astype(np.int64).T
    keys = np.sort((np.minimum(a, b) << 32 | np.maximum(a, b))[a != b])
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).astype(np.int32)


def without_unused(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    used = np.zeros(len(vertices), bool)
    used[faces] = True
    return vertices[used], (np.cumsum(used, dtype=np.int32) - 1)[faces]
