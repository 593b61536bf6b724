"""Runs the real CuPy, and the kernels given to it, on the CPU. See docs/testing.md."""

import functools
import importlib.machinery
import importlib.metadata
import importlib.util
import platform
import shutil
import subprocess
import sys

_DISTRIBUTION, _VERSION = "cupy-cuda13x", "14.2.0"

_FIND_GPU = """
import ctypes, sys
driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
sys.exit(driver.cuInit(0) or driver.cuDeviceGet(ctypes.byref(ctypes.c_int()), 0))
"""


@functools.cache
def install():
    """Makes `import cupy` give a CuPy that works: on a GPU if there is one, else emulated.

    Returns None, or the reason why neither is possible. Nothing is built or loaded before that
    import, so a run that does not use CuPy does not pay for it.
    """
    if importlib.util.find_spec("cupy") is None:
        return "CuPy is not installed"
    if _has_gpu():
        return None
    if obstacle := _obstacle():
        return f"there is no GPU, and the emulator {obstacle}"
    sys.meta_path.insert(0, _CupyFinder)
    return None


def is_emulating():
    return _CupyFinder in sys.meta_path


def _has_gpu():
    # In a process of its own: a driver loaded here could not be replaced by the emulated one.
    probe = subprocess.run([sys.executable, "-I", "-S", "-c", _FIND_GPU], capture_output=True)
    return probe.returncode == 0


def _obstacle():
    if (sys.platform, platform.machine(), platform.libc_ver()[0]) != ("linux", "x86_64", "glibc"):
        return "needs Linux with glibc on x86-64"
    if not (shutil.which("g++") and shutil.which("nm")):
        return "needs g++ and nm"
    installed = importlib.metadata.distributions(name=_DISTRIBUTION)
    if _VERSION not in (distribution.version for distribution in installed):
        return f"needs {_DISTRIBUTION}=={_VERSION}"
    if "cupy" in sys.modules:
        return "must be installed before CuPy is imported"
    return None


class _CupyLoader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module):
        from tests.emulator.redirect import redirect_runtime

        redirect_runtime()
        super().exec_module(module)

        from tests.emulator.patching import patch_cupy

        patch_cupy()


class _CupyFinder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name != "cupy":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        spec.loader = _CupyLoader(name, spec.origin)
        return spec
