"""Color: samples averaged into voxels, coded as BT.709 full-range YUV, and spread back."""

from cpu_fallback.interface import Array, Quantizer, Symbols
from cpu_fallback.ranges import stage
from cuda_kernels import views
from cuda_kernels.device import Device
from cuda_kernels.raht import SignalDecoder, SignalEncoder
from cuda_kernels.report import COLOR, Report
from cuda_kernels.tree import Tree
from cuda_kernels.voxelize import Voxels


class ColorEncoder:
    def __init__(self, device: Device, tree: Tree, voxels: Voxels, report: Report) -> None:
        self._device, self._tree, self._voxels, self._report = device, tree, voxels, report
        self._signal = SignalEncoder(device, tree, COLOR, report)

    def encode(self, colors: Array, quantizer: Quantizer) -> None:
        """Add the symbols of colors that are on the device to the report."""
        voxels, leaves = self._voxels, self._signal.leaves
        with stage("color transform"):
            given = views.pixels(colors)
            self._device.launch("average_colors", voxels.count, voxels.struct, given, leaves)
            self._signal.encode(quantizer)

    def encode_alone(self, colors: Array, quantizer: Quantizer) -> Symbols:
        """The symbols of a frame that has no motion."""
        self._report.clear()
        self.encode(colors, quantizer)
        return self._report.fetch().symbols(COLOR, self._tree.depth, quantizer.steps)


class ColorDecoder:
    """With no `voxels`, it gives one color for each leaf."""

    def __init__(self, device: Device, tree: Tree, voxels: Voxels | None) -> None:
        self._device, self._signal = device, SignalDecoder(device, tree, COLOR)
        self._voxel_of_item = voxels.of_item() if voxels else None

    def decode(self, symbols: Symbols) -> None:
        with stage("color transform"):
            self._signal.decode(symbols)

    def spread(self, colors: Array) -> None:
        """Write the decoded frame's colors."""
        count, leaves = colors.size // 3, self._signal.leaves
        with stage("color transform"):
            self._device.launch("spread_colors", count, leaves, self._voxel_of_item, count, colors)
