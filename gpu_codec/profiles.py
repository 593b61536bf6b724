"""The two profiles: which entropy coder writes each section, and with what steps.

The transform is the same in both. `baseline` runs it with prediction off.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from cpu_fallback.interface import FRACTION_BITS, NextLevel, Quantizer, Symbols, TreeShape
from gpu_codec.bitstream import wire
from gpu_codec.entropy import connectivity, deflated
from gpu_codec.entropy.coefficients import ChannelCoder, RowCoder
from gpu_codec.entropy.occupancy import OccupancyDecoder, encode_occupancy
from gpu_codec.entropy.rlgr import RlgrCoder
from gpu_codec.errors import StreamError
from gpu_codec.profiling import stage
from gpu_codec.threads import Threads

MAX_FIXED_STEP = 1 << 24

# The `main` encoder's choices, which no decoder needs to know. See `Quantizer` for the first two.
ROUNDING, TOLLS = 6, (14, 24)
MOTION_RATIO = 0.75  # makes up for the tolls, so that a step gives about the paper's accuracy
CHROMA_RATIO = 1.25


class _Coder(Protocol):
    def encode(self, nodes: np.ndarray, values: np.ndarray, blends: np.ndarray) -> bytes: ...
    def decode(self, data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...


class SignalSections:
    """Writes or reads one signal's section in each frame of a group: its steps, then its slices."""

    def __init__(self, name: str, coder: _Coder) -> None:
        self._stage, self._coder = f"{name} entropy", coder
        self._step_count = 2 if name == "color" else 1  # later channels repeat the last step

    def write(self, symbols: Symbols) -> bytes:
        with stage(self._stage):
            steps = b"".join(map(wire.varint, symbols.steps[: self._step_count]))
            return steps + self._coder.encode(*symbols[:3])

    def read(self, section: bytes) -> Symbols:
        with stage(self._stage):
            cursor = wire.Cursor(section)
            steps = [cursor.varint() for _ in range(self._step_count)]
            if not 1 <= min(steps) <= max(steps) <= MAX_FIXED_STEP:
                raise StreamError(f"a quantizer's steps are out of range: {steps}")
            return Symbols(*self._coder.decode(cursor.rest()), (steps[0], steps[-1], steps[-1]))


class Baseline:
    """The paper's codec."""

    predictive = False
    key_step_ratio = 1.0
    encode_mesh: Callable[..., connectivity.CodedMesh] = staticmethod(deflated.encode_mesh)
    decode_mesh: Callable[..., tuple[np.ndarray, np.ndarray]] = staticmethod(deflated.decode_mesh)

    def __init__(self, threads: Threads) -> None:
        pass

    def motion_sections(self, tree: TreeShape) -> SignalSections:
        return SignalSections("motion", RlgrCoder(tree, blend=0))

    def color_sections(self, tree: TreeShape, is_cloud: bool) -> SignalSections:
        return SignalSections("color", RlgrCoder(tree, blend=16))

    def encode_octree(self, tree: TreeShape) -> bytes:
        return deflated.deflate(tree.occupancy)

    def octree_levels(self, data: bytes, depth: int, leaves: int) -> NextLevel:
        return deflated.OctreeReader(data, depth, leaves).next_level

    def motion_quantizer(self, step: float) -> Quantizer:
        return Quantizer((_fixed(step),) * 3)

    def color_quantizer(self, step: float, tree: TreeShape) -> Quantizer:
        return Quantizer((_fixed(step),) * 3)


class Main:
    """Prediction across levels and frames, rate-distortion quantization and context coding."""

    predictive = True
    key_step_ratio = 0.55  # a group's later frames inherit the key frame's detail for nothing
    encode_mesh: Callable[..., connectivity.CodedMesh] = staticmethod(connectivity.encode_mesh)
    decode_mesh: Callable[..., tuple[np.ndarray, np.ndarray]] = staticmethod(
        connectivity.decode_mesh
    )

    def __init__(self, threads: Threads) -> None:
        self._threads = threads

    def motion_sections(self, tree: TreeShape) -> SignalSections:
        return SignalSections("motion", RowCoder(tree))

    def color_sections(self, tree: TreeShape, is_cloud: bool) -> SignalSections:
        return SignalSections(
            "color", ChannelCoder(tree, self._threads) if is_cloud else RowCoder(tree)
        )

    def encode_octree(self, tree: TreeShape) -> bytes:
        spans = map(slice, tree.level_starts[:-2], tree.level_starts[1:-1])
        levels = [(tree.occupancy[span], tree.neighbors[span]) for span in spans]
        return encode_occupancy(levels, self._threads.count)

    def octree_levels(self, data: bytes, depth: int, leaves: int) -> NextLevel:
        return OccupancyDecoder(data, self._threads.count).next_level

    def motion_quantizer(self, step: float) -> Quantizer:
        return Quantizer((_fixed(step * MOTION_RATIO),) * 3, ROUNDING, TOLLS)

    def color_quantizer(self, step: float, tree: TreeShape) -> Quantizer:
        # A leaf weighs its samples, where the paper's weighs 1.
        step *= math.sqrt(int(tree.weights[0]) / tree.leaves)
        luma, chroma = _fixed(step), _fixed(step * CHROMA_RATIO)
        return Quantizer((luma, chroma, chroma), ROUNDING, TOLLS)


Profile = Baseline | Main


def load_profile(name: str, threads: Threads) -> Profile:
    return Main(threads) if name == "main" else Baseline(threads)


def _fixed(step: float) -> int:
    return min(max(round(step * (1 << FRACTION_BITS)), 1), MAX_FIXED_STEP)
