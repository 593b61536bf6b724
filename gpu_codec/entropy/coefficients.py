"""The `main` profile's coder for coefficients. The model is in coefficients.cpp."""

from functools import partial

import numpy as np

from cpu_fallback.interface import TreeShape
from gpu_codec.bitstream import wire
from gpu_codec.entropy._entropy import CoefficientCoder
from gpu_codec.entropy.rlgr import join_columns
from gpu_codec.threads import Threads


class RowCoder:
    """Codes one signal's frames, in order, with all three channels in one slice."""

    def __init__(self, tree: TreeShape) -> None:
        self._tree = tree  # the C++ points into it
        self._coder = CoefficientCoder(*tree, 3)

    def encode(self, nodes: np.ndarray, values: np.ndarray, blends: np.ndarray) -> bytes:
        return self._coder.encode(nodes, values.ravel(), blends)

    def decode(self, data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nodes, values, blends = self._coder.decode(data)
        return nodes, values.reshape(-1, 3), blends


class ChannelCoder:
    """Codes a point cloud's color with a slice for each channel, so that threads share the work."""

    def __init__(self, tree: TreeShape, threads: Threads) -> None:
        self._tree, self._threads = tree, threads

    def encode(self, nodes: np.ndarray, values: np.ndarray, blends: np.ndarray) -> bytes:
        def encode_channel(column: np.ndarray) -> bytes:
            kept = np.flatnonzero(column)
            return CoefficientCoder(*self._tree, 1).encode(nodes[kept], column[kept], blends)

        return wire.slices(
            self._threads.run(*(partial(encode_channel, column) for column in values.T))
        )

    def decode(self, data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def decode_channel(part: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return CoefficientCoder(*self._tree, 1).decode(part)

        columns = self._threads.run(
            *(partial(decode_channel, part) for part in wire.Cursor(data).slices(3))
        )
        return *join_columns([column[:2] for column in columns]), columns[0][2]
