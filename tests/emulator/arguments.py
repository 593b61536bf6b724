"""Holds a raw kernel's arguments to its signature. On a GPU, nothing does."""

import ctypes

import cupy
import numpy as np


class _Parameter(ctypes.Structure):
    _fields_ = (("kind", ctypes.c_char), ("is_pointer", ctypes.c_bool), ("size", ctypes.c_uint))


class _Kernel(ctypes.Structure):
    _fields_ = (
        ("run_unstarted_threads", ctypes.c_void_p),
        ("parameters", ctypes.POINTER(_Parameter)),
        ("parameter_count", ctypes.c_uint),
    )


def _pointer_problem(argument, dtype):
    if isinstance(argument, cupy.ndarray):
        if not argument.flags.c_contiguous:
            return "the array is not C-contiguous, and a kernel ignores strides"
        if dtype.kind != "V" and argument.dtype != dtype:
            return f"expected an array of {dtype}, got {argument.dtype}"
        if argument.size and argument.data.device_id != cupy.cuda.runtime.getDevice():
            return f"the array is on device {argument.data.device_id}, which is not current"
        return None
    if argument is None or isinstance(argument, cupy.cuda.MemoryPointer):
        return None
    if type(argument) in (int, np.int64, np.uint64):
        reachable = argument == 0 or cupy.cuda.runtime.pointerGetAttributes(int(argument)).type
        return None if reachable else f"{argument:#x} is neither device nor pinned memory"
    return f"expected a device array, got {type(argument)}"


def _value_problem(argument, dtype):
    expected = f"a struct of {dtype.itemsize} bytes" if dtype.kind == "V" else dtype
    if not isinstance(argument, int | float | np.generic | np.ndarray):
        return f"expected {expected} by value, got {type(argument)}"
    given = np.asarray(argument)  # a Python number is 64 bits wide, here as in CuPy
    fits = given.nbytes == dtype.itemsize if dtype.kind == "V" else given.dtype == dtype
    return None if fits else f"expected {expected}, got {given.dtype} ({given.nbytes} bytes)"


class _CheckedFunction(cupy.cuda.Function):
    def __init__(self, module, name):
        super().__init__(module, name)
        kernel = _Kernel.in_dll(module.library, f"entry_{name}")
        self._name = name
        self._checks = [
            (
                _pointer_problem if parameter.is_pointer else _value_problem,
                np.dtype(f"{parameter.kind.decode()}{parameter.size}"),
            )
            for parameter in kernel.parameters[: kernel.parameter_count]
        ]

    def __call__(self, grid, block, args, *more, **options):
        if len(args) != len(self._checks):
            raise TypeError(f"{self._name} takes {len(self._checks)} arguments, not {len(args)}")
        for position, (find_problem, dtype) in enumerate(self._checks):
            if problem := find_problem(args[position], dtype):
                raise TypeError(f"{self._name}, argument {position}: {problem}")
        super().__call__(grid, block, args, *more, **options)


class CheckedModule(cupy.cuda.Module):
    def __init__(self, path):
        super().__init__()
        self.load_file(path)
        self.library = ctypes.CDLL(path)

    def get_function(self, name):
        return _CheckedFunction(self, name)
