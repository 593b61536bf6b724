"""Peak memory, and how time and memory grow with the scene. Each figure has its own process."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.timing import peak_megabytes
from gpu_codec import Encoder, Frame, Settings

COPIES, SCALING_FRAMES, ROUNDS = 10, 5, 3


def measure(frames: Sequence[Frame], backends: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each backend: the whole clip, its first frames, and many copies of those."""
    with tempfile.TemporaryDirectory() as folder:
        for number, frame in enumerate(frames):
            np.savez(Path(folder, f"{number}.npz"), frame.vertices, frame.faces, frame.colors)

        def run(backend: str, count: int, copies: int) -> dict[str, float]:
            command = [
                sys.executable,
                "-m",
                "bench.footprint",
                folder,
                backend,
                str(count),
                str(copies),
            ]
            return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))

        return {
            backend: {
                "whole": run(backend, len(frames), 1),
                "one copy": run(backend, SCALING_FRAMES, 1),
                "copies": run(backend, SCALING_FRAMES, COPIES),
            }
            for backend in backends
        }


def _side_by_side(folder: str, count: int, copies: int) -> Iterator[Frame]:
    for number in range(count):
        vertices, faces, colors = np.load(Path(folder, f"{number}.npz")).values()
        yield Frame(
            np.concatenate([vertices + np.float32([copy, 0, 0]) for copy in range(copies)]),
            np.concatenate([faces + copy * len(vertices) for copy in range(copies)]),
            np.tile(colors, (copies, 1, 1)),
        )


def _encode(folder: str, backend: str, count: int, copies: int) -> float:
    encoder, seconds = Encoder(Settings(voxel_size=2**-10), backend), 0.0
    encoder.warm_up()
    for frame in _side_by_side(folder, count, copies):
        start = time.perf_counter()
        encoder.encode(frame)
        seconds += time.perf_counter() - start
    return 1000 * seconds


def _main(folder: str, backend: str, count: str, copies: str) -> None:
    times = [_encode(folder, backend, int(count), int(copies)) for _ in range(ROUNDS)]
    found = {"first ms": times[0], "ms": float(np.median(times)), "MB": peak_megabytes()}
    if backend == "cuda":
        import cupy

        found["device MB"] = cupy.get_default_memory_pool().total_bytes() / 1e6
    print(json.dumps(found))


if __name__ == "__main__":
    _main(*sys.argv[1:])
