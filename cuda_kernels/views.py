"""Kernel arguments that are structs, and the views of views.cuh among them."""

from typing import Any

import numpy as np

from cpu_fallback.interface import Array, Grid
from cuda_kernels.device import Device

Struct = np.void


def pack(*fields: Any) -> Struct:
    """A struct as C lays it out. It does not keep the arrays that it points to alive.

    A device array or None becomes a pointer, an int an int32, and a NumPy array a member array.
    """
    packed, alignment = b"", 1
    for field in fields:
        if isinstance(field, int):
            field = np.int32(field)
        elif not isinstance(field, np.ndarray):
            field = np.uint64(0 if field is None else field.data.ptr)
        packed += bytes(-len(packed) % field.itemsize) + field.tobytes()
        alignment = max(alignment, field.itemsize)
    return np.void(packed + bytes(-len(packed) % alignment))


def padded(values: Any, length: int, dtype: type) -> np.ndarray:
    """A member array that `values` only partly fill."""
    member: np.ndarray = np.zeros(length, dtype)
    member[: len(values)] = values
    return member


def numbers(device: Device, matrix: Array) -> Struct:
    """A `Numbers` of the caller's."""
    if matrix.dtype.itemsize > 8:  # only the host has long doubles, and foreign byte orders
        matrix = matrix.astype(np.float64)
    elif not matrix.dtype.isnative:
        matrix = matrix.astype(matrix.dtype.newbyteorder("="))
    matrix = device.borrow(matrix)
    return pack(matrix, np.array(matrix.strides, np.int64), ord(matrix.dtype.kind), matrix.itemsize)


def pixels(colors: Array) -> Struct:
    """A `Pixels` of a device array: (rows, columns, 3), or (rows, 3)."""
    if colors.ndim == 2:
        colors = colors[:, None]
    return pack(colors, np.array(colors.strides, np.int64), colors.shape[1])


def reals(array: Array) -> Struct:
    return pack(array, array.itemsize)


def factors(grid: Grid) -> Struct:
    """The `Grid` of arithmetic/grid.h."""
    return pack(grid.factors())
