"""What drawing needs to know of a frame's shape, in the renderer and in the player alike."""

import numpy as np

from cpu_fallback.reference.morton import morton_codes

SPLAT = 1.5  # a point's square, in spacings: a tilted grid of such squares leaves no gap
_LEVELS = 16
_POINTS_PER_CELL = 6


def point_size(points: np.ndarray) -> float:
    """The side of a square, in the points' units, that closes the surface they were taken from.

    It comes from the surface's area, counted in the smallest cubes that hold several points each.
    A few scattered points lie on no surface, and get a size that merely shows them.
    """
    extent = float(np.ptp(points, axis=0).max()) if len(points) else 0.0
    if extent == 0:
        return 0.0
    cells = (points - points.min(axis=0)) * (((1 << _LEVELS) - 1) / extent)
    codes = np.sort(morton_codes(cells))
    changes = codes[1:] ^ codes[:-1]
    distinct = np.count_nonzero(changes) + 1
    for level in range(1, _LEVELS - 2):
        occupied = np.count_nonzero(changes >> 3 * level) + 1
        if distinct >= _POINTS_PER_CELL * occupied:
            side = extent * 2.0 ** (level - _LEVELS)
            return SPLAT * side * float(np.sqrt(occupied / distinct))
    return extent / 64


def face_normals(corners: np.ndarray) -> np.ndarray:
    """(F, 3), as long as twice each face's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def corner_normals(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """(F, 3, 3) unit vectors: smooth across faces, except at creases and flipped faces."""
    flat = face_normals(vertices[faces])
    sums = [np.bincount(faces.ravel(), np.repeat(axis, 3), len(vertices)) for axis in flat.T]
    smooth, flat = unit(np.stack(sums, axis=1))[faces], unit(flat)[:, None]
    return np.where((smooth * flat).sum(axis=2, keepdims=True) > 0.7, smooth, flat)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors of length 1 along the last axis. Zero stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
