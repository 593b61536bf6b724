"""The `cuda` backend, as gpu_codec.backend describes one."""

import cupy
import numpy as np

from cpu_fallback.interface import Array, Extent, Grid, KeyPose, NextLevel, TextureMap
from cuda_kernels.cloud import DeviceCloud, GrownCloud, survey
from cuda_kernels.compiler import kernel_files, load_kernel
from cuda_kernels.device import Device
from cuda_kernels.group import DeviceGroup
from cuda_kernels.texture import sample_texture
from cuda_kernels.voxelize import samples_per_face


class CudaBackend:
    """Works on a stream of its own, on `device` or else on the GPU that is current now."""

    name = "cuda"

    def __init__(self, device: int | None = None) -> None:
        self._device = Device(device)

    def warm_up(self) -> None:
        with self._device.working():
            for name in kernel_files():
                load_kernel(name, self._device.number)
            _use_cupy_kernels()
            self._device.wait()

    def empty(self, shape: tuple[int, ...], dtype: type) -> Array:
        with cupy.cuda.Device(self._device.number):
            return cupy.empty(shape, dtype)

    def survey(self, points: Array) -> Extent:
        return survey(self._device, points)

    def sample_texture(self, texture: TextureMap, upsample: int) -> Array:
        device, shape = self._device, (len(texture.uv_faces), samples_per_face(upsample), 3)
        with device.working(), device.results((shape, np.uint8)) as [colors]:
            sample_texture(device, texture, upsample, colors)
        return colors

    def start_group(self, pose: KeyPose) -> DeviceGroup:
        return DeviceGroup(self._device, pose)

    def voxelize_cloud(self, points: Array, grid: Grid, predictive: bool) -> DeviceCloud:
        return DeviceCloud(self._device, points, grid, predictive)

    def grow_cloud(self, next_level: NextLevel, grid: Grid, predictive: bool) -> GrownCloud:
        return GrownCloud(self._device, next_level, grid, predictive)


def _use_cupy_kernels() -> None:
    """Those that a key frame can meet: to sort, to drop NaN points, to download a strided view."""
    count = 4096  # enough for a scan of several tiles
    cupy.argsort(cupy.zeros(count, np.int64))
    for dtype in np.float32, np.float64, np.int32, np.int64, np.uint8:
        whole = cupy.zeros((count, 3), dtype)
        for rows in whole, cupy.zeros((count, 4), dtype)[:, :3]:
            rows.get()
            if whole.dtype.kind == "f":
                kept = cupy.isfinite(rows).all(axis=1)
            rows[kept]
