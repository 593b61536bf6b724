"""Records a command's NVTX ranges through the hook that Nsight uses."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from tests import toolchain

AVAILABLE = sys.platform == "linux" and shutil.which("g++") is not None


@dataclass
class Range:
    domain: str
    message: str
    payload: int | None = None
    children: list["Range"] = field(default_factory=list)


def record(command, env=os.environ, **run_options):
    """Runs `command`. Returns the outermost pushed ranges of each thread, by thread id.

    As in Nsight, a range nests only in those of its own domain.
    """
    source = Path(__file__).with_name("recorder.cpp").read_text()
    library = toolchain.build(source, ("-shared", "-fPIC", *toolchain.WARNINGS), key=None)
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "ranges.tsv")
        log.touch()
        hook = {"NVTX_INJECTION64_PATH": str(library), "NVTX_RECORDER_LOG": str(log)}
        subprocess.run(command, env={**env, **hook}, check=True, **run_options)
        return _nest(log.read_text(encoding="utf-8").splitlines())


def _nest(lines):
    outermost, open_ranges = defaultdict(list), defaultdict(list)
    for line in lines:
        thread, action, domain, payload, message = line.split("\t", 4)
        stack = open_ranges[thread, domain]
        if action == "push":
            pushed = Range(domain, message, int(payload) if payload else None)
            (stack[-1].children if stack else outermost[int(thread)]).append(pushed)
            stack.append(pushed)
        elif stack:
            stack.pop()
        else:
            raise ValueError(f"a pop without a push in domain {domain!r}")
    if unclosed := [pushed.message for stack in open_ranges.values() for pushed in stack]:
        raise ValueError(f"ranges that were never popped: {unclosed}")
    return dict(outermost)
