"""Small generated captures, and distances that share no code with the tracker."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from gpu_codec import Frame, refine, track


def paint(points):
    return (128 + 100 * np.sin(points / [5, 4, 6] + np.roll(points, 1, axis=1) / 9)).astype("u1")


def ball(radii=(31, 31, 31), count=16_000):
    """Evenly spread points, about a unit apart."""
    z = np.linspace(-1, 1, count)
    turn, across = np.arange(count) * np.pi * (3 - 5**0.5), np.sqrt(1 - z**2)
    return np.stack([across * np.cos(turn), across * np.sin(turn), z], axis=1) * radii


def plate(side=64):
    x, y = np.mgrid[:side, :side].reshape(2, -1).astype(float)
    return np.stack([x, y, np.zeros_like(x)], axis=1)


def spun(points, angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def bent(points, curvature):
    """About the z axis, keeping lengths along x where y = 0."""
    x, y, z = points.T
    radius = 1 / curvature - y
    return np.stack(
        [radius * np.sin(x * curvature), 1 / curvature - radius * np.cos(x * curvature), z], axis=1
    )


def tracked(frames, depth=6, **options):
    frames = [each if isinstance(each, Frame) else Frame(each) for each in frames]
    return list(track(frames, depth, **options))


def fits(frames):
    """The numbers of the frames whose faces are new."""
    changes = [not np.array_equal(a.faces, b.faces) for a, b in pairwise(frames)]
    return np.flatnonzero([True, *changes]).tolist()


def surface(frame, upsample=40):
    return refine(frame.vertices, frame.faces, upsample).reshape(-1, 3)


def distances(points, others):
    return KDTree(others).query(points)[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
