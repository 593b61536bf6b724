"""Morton codes of up to 20 levels: x highest, z lowest. These work on CuPy arrays too."""

import numpy as np

# The bits of one coordinate, as they draw apart into groups of 16, 8, 4, 2 and 1.
_MASKS = (
    0x1FFFFF,
    0x001F00000000FFFF,
    0x001F0000FF0000FF,
    0x100F00F00F00F00F,
    0x10C30C30C30C30C3,
    0x1249249249249249,
)


def morton_codes(cells: np.ndarray) -> np.ndarray:
    """(N,) int64, of (N, 3) voxel coordinates."""
    bits = cells.astype(np.int64)
    for turn, mask in enumerate(_MASKS[1:]):
        bits = (bits | bits << (32 >> turn)) & mask
    return bits[:, 0] << 2 | bits[:, 1] << 1 | bits[:, 2]


def morton_cells(codes: np.ndarray) -> np.ndarray:
    """The inverse of `morton_codes`."""
    bits = np.stack([codes >> 2, codes >> 1, codes], axis=1) & _MASKS[-1]
    for turn, mask in enumerate(_MASKS[-2::-1]):
        bits = (bits | bits >> (2 << turn)) & mask
    return bits
