"""The paper's coder for coefficients: sorted by weight, with one RLGR stream for each channel."""

import numpy as np

from cpu_fallback.interface import TreeShape
from gpu_codec.bitstream import wire
from gpu_codec.entropy._entropy import decode_rlgr, encode_rlgr


def weight_order(tree: TreeShape) -> np.ndarray:
    """The nodes that own a coefficient: the heaviest first, and equal ones in Morton order."""
    block, octant = np.nonzero(np.unpackbits(tree.occupancy[:, None], axis=1, bitorder="little"))
    weights = tree.weights[1:].astype(np.int64)  # the children's, so node n is at n - 1
    running = np.zeros((len(tree.occupancy), 9), np.int64)
    running[block, octant + 1] = weights
    running = running.cumsum(axis=1)
    owners = np.flatnonzero(block[1:] == block[:-1]) + 1
    # A butterfly joins the octants that agree above the highest bit in which its two sides differ.
    width = np.array([0, 2, 4, 4, 8, 8, 8, 8])[octant[owners] ^ octant[owners - 1]]
    low = octant[owners] & -width
    joined = running[block[owners], low + width] - running[block[owners], low]
    total = int(tree.weights[0])
    first_leaf = (np.cumsum(weights) - weights)[owners] % total
    return np.append(0, owners[np.argsort(first_leaf - joined * total)] + 1).astype(np.int32)


class RlgrCoder:
    """Codes one signal's frames. Every level's blend is `blend`, and is not sent."""

    def __init__(self, tree: TreeShape, blend: int) -> None:
        self._node_at = weight_order(tree)
        self._place_of = np.zeros(len(tree.weights), np.int32)
        self._place_of[self._node_at] = np.arange(len(self._node_at))
        self._blends = np.full(tree.depth, blend, np.uint8)

    def encode(self, nodes: np.ndarray, values: np.ndarray, blends: np.ndarray) -> bytes:
        places = self._place_of[nodes]
        order = np.argsort(places)
        places, length = places[order], len(self._node_at)
        columns = values[order].T
        return wire.slices(
            [encode_rlgr(places[column != 0], column[column != 0], length) for column in columns]
        )

    def decode(self, data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns = [decode_rlgr(part, len(self._node_at)) for part in wire.Cursor(data).slices(3)]
        return *join_columns(
            [(self._node_at[places], values) for places, values in columns]
        ), self._blends


def join_columns(columns: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and rows of `Symbols`, from each channel's own nodes and values."""
    everyone = np.concatenate([nodes for nodes, _ in columns])
    order = np.argsort(everyone, kind="stable")  # a merge, where each channel's nodes rise
    is_new = np.diff(everyone[order], prepend=-1) != 0
    channel = np.repeat(np.arange(3), [len(nodes) for nodes, _ in columns])
    rows = np.zeros((np.count_nonzero(is_new), 3), np.int32)
    rows[np.cumsum(is_new) - 1, channel[order]] = np.concatenate([values for _, values in columns])[
        order
    ]
    return everyone[order[is_new]], rows
