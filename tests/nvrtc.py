"""Compiles CUDA source for real GPUs with the NVRTC that pip installed. Needs no GPU."""

import ctypes
import functools
import importlib.util
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
_FOLDERS = {"12": "nvidia/cuda_nvrtc/lib", "13": "nvidia/cu13/lib"}


class CompileError(Exception):
    """Holds NVRTC's log."""


@dataclass(frozen=True)
class Kernel:
    registers: int
    spill_bytes: int  # stored and loaded
    stack_bytes: int
    shared_bytes: int


@dataclass(frozen=True)
class Report:
    warnings: list[str]
    kernels: dict[str, Kernel]


def library_path():
    """Pip's NVRTC of the major version in GPU_CODEC_NVRTC (13 by default), or None."""
    major = os.environ.get("GPU_CODEC_NVRTC", "13")
    paths = (Path(entry, _FOLDERS[major], f"libnvrtc.so.{major}") for entry in sys.path)
    return next((path for path in paths if path.exists()), None)


@functools.cache
def _load():
    path = library_path()
    if path is None:
        raise FileNotFoundError("NVRTC is missing: pip install 'cuda-toolkit[nvrtc]'")
    # NVRTC opens this one by name, and would find a system toolkit's if it were not loaded.
    for builtins in path.parent.glob("libnvrtc-builtins.so.*"):
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(path))


def version():
    major, minor = ctypes.c_int(), ctypes.c_int()
    _load().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return major.value, minor.value


def compile_file(path, options=(), architectures=ARCHITECTURES):
    """Returns a Report per architecture. `options` are those that RawModule is given."""
    cupy_folder = Path(importlib.util.find_spec("cupy").origin).parent
    # What CuPy adds, with libcu++ from its wheel.
    options = [*options, f"-I{cupy_folder}/_core/include/cupy/_cccl/libcudacxx", "-ftz=true"]
    options += ["--device-as-default-execution-space", "--ptxas-options=-v"]
    if version() >= (12, 9):
        options.append("--no-cache")  # a cached build has no log
    return {sm: _parse(_compile(Path(path), [*options, f"-arch=sm_{sm}"])) for sm in architectures}


def _compile(path, options):
    nvrtc, program, size = _load(), ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), path.read_bytes(), bytes(path), 0, None, None)
    words = (ctypes.c_char_p * len(options))(*map(os.fsencode, options))
    status = nvrtc.nvrtcCompileProgram(program, len(words), words)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if status != 0:
        raise CompileError(f"{path} with {options[-1]}:\n{log.value.decode()}")
    return log.value.decode()


def _parse(log):
    def total(unit, text):
        return sum(map(int, re.findall(rf"(\d+) {unit}", text)))

    _, *parts = re.split(r"Compiling entry function '(\w+)'", log)
    units = "registers", "bytes spill", "bytes stack frame", "bytes smem"
    kernels = {
        name: Kernel(*(total(unit, text) for unit in units))
        for name, text in zip(parts[::2], parts[1::2], strict=True)
    }
    return Report(re.findall(r"(?m)^.*\bwarning\b *[#:].*$", log), kernels)
