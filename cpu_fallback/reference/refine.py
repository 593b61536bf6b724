"""Refinement (Algorithm 1): where a face's color samples lie."""

import numpy as np


def barycentric_grid(upsample: int) -> np.ndarray:
    """(S, 3): the weights of a face's three corners in each of its samples. They sum to U."""
    steps = range(upsample + 1)
    return np.array([(upsample - i - j, i, j) for i in steps for j in steps[: upsample + 1 - i]])


def refine(voxels: np.ndarray, faces: np.ndarray, upsample: int, finer: int) -> np.ndarray:
    """(F S, 3): the color voxel of each sample, with the corners at their voxels' centers.

    Color voxels are 2**finer times smaller than geometry's; `finer` may be negative. The sums
    are exact, so a sample on a wall always belongs to the upper voxel.
    """
    doubled_centers = 2 * voxels.astype(np.int64)[faces] + 1
    sums = (barycentric_grid(upsample) @ doubled_centers).reshape(-1, 3)
    return (sums << max(finer, 0)) // (2 * upsample << max(-finer, 0))
