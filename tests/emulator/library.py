"""Builds and loads the emulated device, a library that poses as the CUDA driver."""

import ctypes
import functools
import hashlib
from ctypes import c_bool, c_char_p, c_int, c_size_t, c_uint64, c_void_p
from pathlib import Path

from tests import toolchain

INCLUDE = Path(__file__).with_name("include")
_SOURCES = Path(__file__).with_name("device")

_SIGNATURES = {
    "emulator_begin_launch": (None, c_char_p, c_size_t),
    "emulator_begin_watch": (c_size_t,),
    "emulator_end_watch": (c_char_p, c_size_t),
    "emulator_limit_memory": (c_size_t, c_size_t),
    "emulator_live_allocations": (c_size_t,),
    "emulator_live_bytes": (c_size_t,),
    "emulator_set_lagging": (c_char_p, c_bool),
    "emulator_set_order": (c_int, c_int, c_uint64),
    "emulator_set_shared_variables": (None, c_char_p, c_void_p, c_size_t),
}


@functools.cache
def fingerprint():
    """Changes with any of the emulator's C++ files."""
    files = sorted(file for top in (INCLUDE, _SOURCES) for file in top.rglob("*") if file.is_file())
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@functools.cache
def path():
    source = "".join(f'#include "{file.name}"\n' for file in sorted(_SOURCES.glob("*.cpp")))
    options = ("-std=c++17", "-O2", "-fPIC", "-fvisibility=hidden", *toolchain.WARNINGS)
    # Once a library of this name is loaded, it is the one that CuPy gets for the driver.
    options += ("-shared", "-Wl,-Bsymbolic,-soname,libcuda.so.1")
    paths = (f"-I{INCLUDE}", f"-I{_SOURCES}")
    return toolchain.build(source, options, key=fingerprint(), paths=paths)


@functools.cache
def load():
    device = ctypes.CDLL(str(path()))
    for name, (result, *parameters) in _SIGNATURES.items():
        function = getattr(device, name)
        function.restype, function.argtypes = result, parameters
    return device


def address_of(library, symbol):
    return ctypes.cast(library[symbol], c_void_p).value
