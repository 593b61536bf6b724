"""Which codec this is, and which worker."""

import hashlib
import importlib.metadata
import os
import socket
from functools import cache
from pathlib import Path

_PACKAGES = ("gpu_codec", "cpu_fallback", "cuda_kernels")
_SOURCES = (".py", ".cu", ".cuh", ".h")  # those that a wheel holds too


@cache
def codec_version() -> str:
    """The release and a digest of the installed sources, which tells two checkouts apart."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*"), key=Path.as_posix):
            if path.suffix in _SOURCES:
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    try:
        release = importlib.metadata.version("gpu-codec")
    except importlib.metadata.PackageNotFoundError:
        release = "uninstalled"
    return f"{release}+{digest.hexdigest()[:10]}"


def worker_name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"
