"""Runs g++ and nm for the test tools, and keeps what they build outside the checkout."""

import functools
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

WARNINGS = ("-Wall", "-Wextra", "-Werror")


class ToolError(RuntimeError):
    """Holds what the tool printed."""


def run(*command, source=None):
    # A sanitizer that is preloaded for Python would only slow the tool down.
    environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    result = subprocess.run(
        command, input=source, capture_output=True, encoding="utf-8", env=environment
    )
    if result.returncode != 0:
        raise ToolError(result.stderr)
    return result.stdout


@functools.cache
def cache_folder():
    if chosen := os.environ.get("GPU_CODEC_TEST_CACHE"):
        folder = Path(chosen)
    else:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gpu-codec-tests")
    folder.mkdir(parents=True, exist_ok=True)
    return folder.resolve()


@functools.cache
def _compiler_version():
    return run("g++", "--version")


def build(source, options, *, key, paths=(), suffix=".so"):
    """Compiles `source` unless the cache has it, and returns the output's path.

    `key` must change with whatever the source includes. The options in `paths` are no part of
    the cache key, so that checkouts share their builds.
    """
    identity = repr((_compiler_version(), source, options, key)).encode()
    output = cache_folder() / (hashlib.sha256(identity).hexdigest()[:24] + suffix)
    if not output.exists():
        # Another thread or process may be building the same file, so it appears in one step.
        with tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
            draft = Path(scratch, output.name)
            unit = Path(scratch, "source.hpp" if suffix.endswith(".gch") else "source.cpp")
            unit.write_text(f'#line 1 "<source>"\n{source}', encoding="utf-8")
            run("g++", "-pipe", unit, *options, *paths, "-o", draft)
            draft.replace(output)
    return output


def symbols(library):
    """Yields the name, nm's type letter, offset and size of each symbol defined in `library`."""
    for line in run("nm", "--portability", "--defined-only", "--no-sort", library).splitlines():
        name, letter, offset, *size = line.split()
        yield name, letter, int(offset, 16), int(size[0], 16) if size else 0
