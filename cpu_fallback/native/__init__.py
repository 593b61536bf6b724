"""The kernels of the `native` backend: C++ with threads and SIMD, the GIL released."""

from cpu_fallback.native._native import Kernels, has_avx2

__all__ = ["Kernels", "has_avx2"]
