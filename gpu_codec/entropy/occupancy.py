"""Point-cloud geometry of the `main` profile: an octree's occupancy bytes, with neighbor contexts.

A level's nodes are in Morton order, and child 4x + 2y + z is that bit of a node's byte.
`neighbors`, int32 (n, 6), holds the index in the level of each node's face neighbor at
-x, +x, -y, +y, -z and +z, or the node's own index where there is none.
"""

from collections.abc import Iterable

import numpy as np

from gpu_codec.entropy import _entropy


def encode_occupancy(levels: Iterable[tuple[np.ndarray, np.ndarray]], threads: int) -> bytes:
    """Code each level's uint8 (n,) occupancy with its neighbors, from the root down.

    The bytes do not depend on `threads`.
    """
    return _entropy.encode_occupancy(list(levels), threads)


class OccupancyDecoder:
    """Returns an octree's levels one at a time, from the root down."""

    def __init__(self, data: bytes, threads: int) -> None:
        self._decoder = _entropy.OccupancyDecoder(bytes(data), threads)

    def next_level(self, neighbors: np.ndarray) -> np.ndarray:
        """Return uint8 (n,) occupancy with no zero in it, or raise `StreamError`.

        Damaged bytes can make each level eight times the last, so hold their sizes to a limit.
        """
        return self._decoder.next_level(neighbors)
