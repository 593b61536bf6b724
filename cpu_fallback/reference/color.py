"""Color: samples averaged into voxels, coded as BT.709 full-range YUV, and spread back."""

import numpy as np

from cpu_fallback.interface import FRACTION_BITS, Steps
from cpu_fallback.reference.predict import COLOR, SignalCoder
from cpu_fallback.reference.tree import Tree, round_shift
from cpu_fallback.reference.voxelize import Voxels, spread, voxel_sums

_MID_GRAY = np.array([128 << FRACTION_BITS, 0, 0])
YUV_OF_RGB = np.array([[3483, -1877, 8192], [11718, -6315, -7441], [1183, 8192, -751]])  # of 2**14
_RGB_OF_YUV = np.array([[8192, 8192, 8192], [0, -1535, 15201], [12901, -3835, 0]])  # of 2**13


class ColorCoder:
    """With no `voxels`, it only decodes, to one color for each leaf."""

    def __init__(self, tree: Tree, voxels: Voxels | None) -> None:
        self._signal, self._voxels = SignalCoder(tree, COLOR), voxels

    def encode(
        self, colors: np.ndarray, steps: Steps, rounding: int, tolls: tuple[int, int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assert self._voxels is not None
        _, starts, order = self._voxels
        counts = np.diff(starts)[:, None]
        rgb = ((voxel_sums(colors, starts, order) << FRACTION_BITS) + counts // 2) // counts
        yuv = round_shift(rgb @ YUV_OF_RGB, 14) - _MID_GRAY
        return self._signal.encode(yuv, steps, rounding, tolls)

    def decode(
        self,
        nodes: np.ndarray,
        values: np.ndarray,
        blends: np.ndarray,
        steps: Steps,
        colors: np.ndarray,
    ) -> None:
        yuv = self._signal.decode(nodes, values, blends, steps) + _MID_GRAY
        rgb = round_shift(yuv @ _RGB_OF_YUV >> 13, FRACTION_BITS).clip(0, 255).astype(np.uint8)
        colors[:] = (
            rgb if self._voxels is None else spread(rgb, self._voxels.starts, self._voxels.order)
        )
