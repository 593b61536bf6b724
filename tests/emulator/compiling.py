"""Compiles CUDA source with g++, where CuPy would call NVRTC."""

import ctypes
import functools
import re
import threading
from pathlib import Path

import cupy

from tests import toolchain
from tests.emulator import library
from tests.emulator.arguments import CheckedModule

SANITIZING = hasattr(ctypes.CDLL(None), "__asan_init")

_CUPY_INCLUDE = Path(cupy.__file__).parent / "_core" / "include"
_PATHS = (f"-I{library.INCLUDE}", f"-I{_CUPY_INCLUDE}")
_LANGUAGE = (
    "-std=c++17",
    "-w",
    "-D__CUDACC__",
    "-D__CUDACC_RTC__",
    "-D__CUDACC_VER_MAJOR__=13",
    "-D__CUDA_ARCH__=750",
)
# As a whole program, the unused functions of CuPy's headers are dropped before they cost time.
_CODE = ("-fPIC", "-fno-plt", "-fwhole-program", "-fno-exceptions", "-fno-rtti")
_CODE += ("-ffp-contract=off", "-fno-strict-aliasing", "-fno-math-errno")

if SANITIZING:
    _CODE += ("-O1", "-g1", "-fsanitize=address", "-fno-sanitize-recover=all")
    _RAW_FLAGS = (*_LANGUAGE, *_CODE, "-fsanitize=undefined,float-cast-overflow")
    _CUPY_FLAGS = (*_LANGUAGE, *_CODE, "-fwrapv")  # integer arrays wrap around, as NumPy's do
    _LINK = ("-shared",)
else:
    _RAW_FLAGS = (*_LANGUAGE, *_CODE, "-O2", "-fwrapv")
    _CUPY_FLAGS = (*_LANGUAGE, *_CODE, "-O1", "-fwrapv")
    # The device library brings the C and C++ libraries; linking to them again takes time.
    _LINK = ("-shared", "-nostdlib", "-lgcc")

_KERNEL = re.compile(r"\b__global__\s+void\s+(\w+)\s*\(")
_DYNAMIC_SHARED = re.compile(r"extern __shared__ ([\w ]+) (\w+)\[\]")
_header_lock = threading.Lock()


def compile_module(source, options=(), *, name_expressions=None, **_):
    """Replaces CuPy's `_compile_module_with_cache`."""
    if name_expressions:
        raise ValueError('the emulator takes no name_expressions; use extern "C" kernels')
    try:
        if source.startswith("#include <cupy/complex.cuh>"):
            return _load_cupy_module(source)
        return _load_raw_module(source, tuple(_preprocessor_options(options)))
    except toolchain.ToolError as error:
        raise cupy.cuda.compiler.CompileException(
            str(error), source, "<source>", options, "g++"
        ) from None


def _load_cupy_module(source):
    # The scan along an axis uses dynamic shared memory. It gets all that a block may have.
    source = _DYNAMIC_SHARED.sub(r"__shared__ \1 \2[(48 << 10) / sizeof(\1)]", source)
    module = cupy.cuda.Module()
    module.load_file(_build(source, source, "cupy_prelude.hpp", _CUPY_FLAGS))
    return module


def _load_raw_module(source, options):
    # Expanded, the source shows the kernels that macros define, and changes with its headers.
    expand = ("-E", "-D__launch_bounds__(...)=", "-x", "c++", "-")
    expanded = toolchain.run("g++", *_LANGUAGE, *_PATHS, *options, *expand, source=source)
    path = _build(source, expanded, "dialect.hpp", _RAW_FLAGS, options)
    module = CheckedModule(path)
    _register_shared_variables(path)
    return module


def _preprocessor_options(options):
    for option in options:
        match = re.fullmatch(r"(-[IDU]|--include-path|--define-macro)[= ]?(.+)", option)
        if not match:
            continue
        flag = {"--include-path": "-I", "--define-macro": "-D"}.get(match[1], match[1])
        # CuPy adds the folders of CCCL and the CUDA toolkit, whose headers are not for g++.
        folder = Path(match[2])
        if flag == "-I" and (folder.is_relative_to(_CUPY_INCLUDE) or (folder / "cuda.h").exists()):
            continue
        yield flag + match[2]


def _build(source, expanded, header, flags, options=()):
    exports = "".join(f"\nEMULATOR_EXPORT({n})" for n in dict.fromkeys(_KERNEL.findall(expanded)))
    with _header_lock:
        prelude = _precompile(header, flags)
    options = (*flags, *options, "-include", prelude, str(library.path()), *_LINK)
    return str(toolchain.build(source + exports, options, key=expanded, paths=_PATHS))


@functools.cache
def _precompile(header, flags):
    """Returns the name to `-include`, beside which g++ finds the precompiled header."""
    source = f'#include "{header}"\n'
    key = library.fingerprint(), cupy.__version__
    compiled = toolchain.build(source, flags, key=key, paths=_PATHS, suffix=".hpp.gch")
    return str(compiled.with_suffix(""))


def _register_shared_variables(path):
    """Tells the device what to fill with garbage before each block.

    The dialect makes a `__shared__` variable a local static. Its mangled name begins with _ZZ.
    """
    symbols = list(toolchain.symbols(path))
    entries = [(name, offset) for name, _, offset, _ in symbols if name.startswith("entry_")]
    if not entries:
        return
    anchor, anchor_offset = entries[0]
    base = library.address_of(ctypes.CDLL(path), anchor) - anchor_offset
    spans = [
        (base + offset, size)
        for name, letter, offset, size in symbols
        if name.startswith("_ZZ") and letter in "bB"
    ]
    table = (ctypes.c_size_t * 2 * len(spans))(*spans)
    library.load().emulator_set_shared_variables(path.encode(), table, len(spans))
