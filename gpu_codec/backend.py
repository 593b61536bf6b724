"""What a backend does, and the choice of one. No other module asks which it has."""

import os
from functools import cache
from typing import Protocol

from cpu_fallback import reference
from cpu_fallback.host import HostBackend
from cpu_fallback.interface import (
    Array,
    Cloud,
    DecodedCloud,
    Extent,
    Grid,
    KeyPose,
    MeshGroup,
    NextLevel,
    TextureMap,
)
from cpu_fallback.native import Kernels
from gpu_codec.arrays import on_device
from gpu_codec.errors import BackendError

NAMES = ("cuda", "native", "numpy")
VARIABLE = "GPU_CODEC_BACKEND"
"""The environment variable that says what "auto" means."""


class Backend(Protocol):
    """Takes arrays from the host or a device, and is done with them when a call returns.

    Running out of memory is a `MemoryError`.
    """

    name: str

    def warm_up(self) -> None:
        """Do now whatever would make the first frame slow."""

    def empty(self, shape: tuple[int, ...], dtype: type) -> Array:
        """An array where decoded frames live."""

    def survey(self, points: Array) -> Extent: ...

    def sample_texture(self, texture: TextureMap, upsample: int) -> Array:
        """(F, S, 3) uint8, from a texture that has been checked."""

    def start_group(self, pose: KeyPose) -> MeshGroup:
        """Refine and voxelize a key pose, and build its color tree."""

    def voxelize_cloud(self, points: Array, grid: Grid, predictive: bool) -> Cloud:
        """Takes at least one point. All are finite and inside the grid."""

    def grow_cloud(self, next_level: NextLevel, grid: Grid, predictive: bool) -> DecodedCloud:
        """Rebuild an octree from the root, with one call of `next_level` for each level."""


def core_count() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def load_backend(name: str = "auto", threads: int | None = None) -> Backend:
    """`name` is "auto", "cuda", "cuda:N" for device N, "native" or "numpy"."""
    if name == "auto":
        name = os.environ.get(VARIABLE) or "auto"
    if name == "auto":
        name = "native" if cuda_problem() else "cuda"
    if name == "native":
        return HostBackend(name, Kernels(threads or core_count()))
    if name == "numpy":
        return HostBackend(name, reference)
    kind, colon, device = str(name).partition(":")
    if kind != "cuda" or (colon and not device.isdecimal()):
        raise BackendError(f"the backend must be auto, cuda, cuda:N, native or numpy, not {name!r}")
    return _load_cuda(int(device) if colon else None)


def backend_for(array: Array) -> Backend:
    """A backend that works where `array` lives."""
    return _load_cuda(array.device.id) if on_device(array) else load_backend("native")


@cache
def cuda_problem(device: int | None = None) -> str | None:
    """Why the `cuda` backend cannot run, with the way out; None if it can."""
    from cuda_kernels.probe import find_problem

    return find_problem(device)


def cuda_devices() -> list[str]:
    """The name and memory of each GPU, in the order of "cuda:N"."""
    if cuda_problem():
        return []
    import cupy

    runtime = cupy.cuda.runtime
    devices = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    return [
        f"{each['name'].decode()}, {each['totalGlobalMem'] / 2**30:.0f} GiB" for each in devices
    ]


def _load_cuda(device: int | None) -> Backend:
    if problem := cuda_problem(device):
        raise BackendError(f"the cuda backend cannot run: {problem}")
    from cuda_kernels.backend import CudaBackend

    return CudaBackend(device)
