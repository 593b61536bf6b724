"""Replaces the parts of an imported CuPy that hold GPU code or would hide a fault."""

import ctypes
import math

import cupy
import numpy as np
from cupy.cuda import runtime

from tests.emulator import compiling, library

_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation


def patch_cupy():
    cupy.cuda.compiler._compile_module_with_cache = compiling.compile_module
    cupy.cuda.thrust.sort = _sort
    cupy.cuda.thrust.argsort = _argsort
    cupy.cuda.set_allocator(_allocate)
    # CUB comes as GPU code. Without it, CuPy generates its reductions and scans from source.
    cupy._core.set_routine_accelerators([])
    cupy._core.set_reduction_accelerators([])


def _allocate(size):
    """Gives each array its own guard bands, which the default pool would not, but fails like it."""
    try:
        return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)
    except runtime.CUDARuntimeError as error:
        if error.status != _OUT_OF_MEMORY:
            raise
        raise cupy.cuda.memory.OutOfMemoryError(
            size, library.load().emulator_live_bytes(), 0
        ) from None


def _host_view(address, dtype, shape):
    memory = (ctypes.c_byte * (math.prod(shape) * np.dtype(dtype).itemsize)).from_address(address)
    return np.ndarray(shape, dtype, memory)


def _begin_launch(name):
    library.load().emulator_begin_launch(name, cupy.cuda.get_current_stream().ptr)


def _sort(dtype, values, _row_keys, shape):
    _begin_launch(b"thrust_sort")
    _host_view(values, dtype, shape).sort(kind="stable")


def _argsort(dtype, indexes, values, _row_keys, shape):
    _begin_launch(b"thrust_argsort")
    order = _host_view(values, dtype, shape).argsort(kind="stable")
    _host_view(indexes, np.int64, shape)[...] = order
