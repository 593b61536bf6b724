"""A key frame's triangles: few enough to be cheap, with lines and points for what has no area."""

import numpy as np

from gpu_codec.convert.tracking import _tracking
from gpu_codec.convert.tracking.geometry import length, side_lengths, unique_edges, without_unused
from gpu_codec.convert.tracking.surfels import Surfels


def triangulated(surfels: Surfels, widest_hole: float) -> tuple[np.ndarray, np.ndarray]:
    """Vertices and faces that join the surfels, and span the holes of up to that radius."""
    neighbors = surfels.neighbors
    own = np.broadcast_to(np.arange(len(neighbors), dtype=np.int32)[:, None], neighbors.shape)
    edges = np.stack([own, neighbors], axis=2).reshape(-1, 2)
    return _tracking.triangulate(surfels.at, edges, widest_hole)


def bisected(corners: np.ndarray, longest: float) -> np.ndarray:
    """(F, 3, 3) triangles, cut until no side is longer. Neighbors cut a shared side alike."""
    done = []
    while len(corners):
        sides = side_lengths(corners)
        is_long = sides.max(axis=1) > longest
        done.append(corners[~is_long])
        turns = (sides[is_long].argmax(axis=1) + np.arange(3)[:, None]) % 3
        a, b, c = corners[np.flatnonzero(is_long), turns]
        middle = (a + b) / 2
        corners = np.concatenate([np.stack([a, middle, c], 1), np.stack([middle, b, c], 1)])
    return np.concatenate(done)


def welded(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vertices, and the faces that have three different ones, of (F, 3, 3) triangles."""
    points = corners.reshape(-1, 3)
    order = np.lexsort(points.T)
    points = points[order]
    is_new = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    faces = np.empty((len(corners), 3), np.int32)
    faces.ravel()[order] = np.cumsum(is_new) - 1
    return points[is_new], faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def simplified(
    vertices: np.ndarray, faces: np.ndarray, error: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    return without_unused(*_tracking.simplify(vertices, faces, error, longest))


def with_leftovers(
    vertices: np.ndarray,
    faces: np.ndarray,
    surfels: Surfels,
    error: float,
    workers: _tracking.Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Adds the surfels that no face comes near, as faces that have collapsed to lines or points."""
    missed = np.arange(len(surfels.at))
    if len(faces):
        _, _, feet = _tracking.TriangleIndex(vertices, faces, workers).nearest(surfels.at, workers)
        missed = missed[length(feet - surfels.at) > max(0.8 * surfels.spacing, 4 * error)]
    if not len(missed):
        return vertices, faces
    nearest = surfels.neighbors[missed, 1:3]
    lines = unique_edges(np.stack(np.broadcast_arrays(missed[:, None], nearest), axis=2))
    points = np.setdiff1d(missed, lines)
    collapsed = np.concatenate([lines[:, [0, 1, 1]], np.repeat(points[:, None], 3, axis=1)])
    loose, collapsed = without_unused(surfels.at, collapsed)
    return np.concatenate([vertices, loose]), np.concatenate([faces, collapsed + len(vertices)])
