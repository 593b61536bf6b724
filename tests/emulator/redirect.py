"""Sends CuPy's calls of the CUDA runtime to the emulated device.

The runtime is linked statically into one of CuPy's extensions, out of the dynamic loader's reach.
So each of its functions is overwritten, in this process's memory only, with a jump.
"""

import ctypes
import importlib.util
import mmap
import re
import struct
from pathlib import Path

from tests import toolchain
from tests.emulator import library

# The three left out work without a driver.
_REDIRECTED = re.compile(r"cuda(?!GetErrorName|GetErrorString|RuntimeGetVersion)[A-Z]\w+")
_JUMP = struct.Struct("<6sQ")
_JUMP_TO_FOLLOWING_ADDRESS = b"\xff\x25\0\0\0\0"  # jmp *0(%rip)


def redirect_runtime():
    package = Path(importlib.util.find_spec("cupy_backends").origin).parent
    (extension,) = package.glob("cuda/api/runtime.*.so")
    device = library.load()
    offsets = {
        name: offset for name, letter, offset, _ in toolchain.symbols(extension) if letter in "tT"
    }
    anchor = "PyInit_runtime"
    base = library.address_of(ctypes.CDLL(str(extension)), anchor) - offsets[anchor]
    functions = {name: base + at for name, at in offsets.items() if _REDIRECTED.fullmatch(name)}

    start, end = min(functions.values()), max(functions.values()) + _JUMP.size
    _protect(start, end, mmap.PROT_READ | mmap.PROT_WRITE)
    for name, address in functions.items():
        replacement = name if hasattr(device, name) else "emulator_not_supported"
        jump = _JUMP.pack(_JUMP_TO_FOLLOWING_ADDRESS, library.address_of(device, replacement))
        ctypes.memmove(address, jump, len(jump))
    _protect(start, end, mmap.PROT_READ | mmap.PROT_EXEC)


def _protect(start, end, access):
    start -= start % mmap.PAGESIZE
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.mprotect(ctypes.c_void_p(start), ctypes.c_size_t(end - start), access) != 0:
        raise OSError(ctypes.get_errno(), "the emulator may not change CuPy's loaded code")
