"""Color between a face's samples, which cut it into U * U small triangles."""

import numpy as np


def sample_number(i: np.ndarray, j: np.ndarray, upsample: int) -> np.ndarray:
    """Where sample (i, j) stands among a face's samples."""
    return i * (2 * upsample + 3 - i) // 2 + j


def surrounding_samples(
    i: np.ndarray, j: np.ndarray, upsample: int
) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the small triangle that holds each place (i, j), and their weights.

    Places are real, with i, j >= 0 and i + j <= U. Both results are (3, N).
    """
    row = np.minimum(i.astype(np.intp), upsample - 1)
    column = np.minimum(j.astype(np.intp), upsample - 1 - row)
    s, t = i - row, j - column
    is_flipped = (s + t > 1) & (row + column < upsample - 1)
    numbers = [
        sample_number(row + is_flipped, column + is_flipped, upsample),
        sample_number(row + 1, column, upsample),
        sample_number(row, column + 1, upsample),
    ]
    s, t = np.where(is_flipped, 1 - t, s), np.where(is_flipped, 1 - s, t)
    return np.array(numbers), np.array([1 - s - t, s, t])
