"""The .cu files of this folder, compiled by NVRTC on first use and cached on disk by CuPy."""

import hashlib
import os
import re
from functools import cache
from pathlib import Path

import cupy

FOLDER = Path(__file__).parent
LINE_INFO_VARIABLE = "GPU_CODEC_LINEINFO"


def options() -> tuple[str, ...]:
    # A fused multiply-add would round positions differently from a CPU.
    chosen = ("--std=c++17", "--fmad=false", f"-I{FOLDER}")
    return (*chosen, "--generate-line-info") if os.environ.get(LINE_INFO_VARIABLE) else chosen


@cache
def kernel_files() -> dict[str, Path]:
    """The file of each kernel, by name."""
    return {
        name: path
        for path in sorted(FOLDER.glob("*.cu"))
        for name in re.findall(r"(?m)^(?:LEAN_)?KERNEL (\w+)", path.read_text("utf-8"))
    }


@cache
def load_kernel(name: str, device: int) -> cupy.RawKernel:
    """`device` must be the current one."""
    return _module(kernel_files()[name]).get_function(name)


def source(path: Path) -> str:
    # Included by name, the file is where line info points. CuPy's cache does not look into
    # includes, so their digest has to stand in the source.
    return f'#include "{path.name}"  // {_digest(path)}\n'


@cache
def _module(path: Path) -> cupy.RawModule:
    return cupy.RawModule(code=source(path), options=options())


@cache
def _digest(path: Path) -> str:
    """Of a file and all that it includes."""
    text = path.read_text("utf-8")
    included = [_digest(path.parent / name) for name in re.findall(r'#include "(.+)"', text)]
    return hashlib.sha256("".join([text, *included]).encode()).hexdigest()
