"""Time to read and write one frame of `liam` in each format, beside trimesh's reader.

python -m bench.formats
"""

import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import trimesh

from bench.captures import capture
from gpu_codec import Frame, read_frames
from gpu_codec.formats import write_frame

UPSAMPLE = 6
REPEATS = 7


def best_ms(work: Callable[[], object]) -> str:
    return (
        f"{1e3 * min(timeit.repeat(work, timer=time.process_time, repeat=REPEATS, number=1)):.0f}"
    )


def read(path: Path, color: bool = True) -> Frame:
    return read_frames(path, UPSAMPLE, color=color)[0]


def print_row(label: str, path: Path, write_ms: str = "", megabytes: str = "") -> None:
    readers = (read, partial(read, color=False), partial(trimesh.load, process=False))
    times = [best_ms(partial(reader, path)) for reader in readers]
    print("| " + " | ".join([label, *times, write_ms, megabytes]) + " |")


def main() -> None:
    source = read_frames(capture("liam")).paths[0]
    frame = read(source).to_host()
    print("| File | Read, ms | Read with no color, ms | trimesh, ms | Write, ms | Written, MB |")
    print("|---" * 6 + "|")
    print_row("The capture's OBJ + PNG", source)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("OBJ", "GLB", "PLY"):
            write = partial(write_frame, frame, Path(folder, f"frame.{name.lower()}"))
            paths = write()
            size = sum(path.stat().st_size for path in paths)
            print_row(f"Our {name}", paths[0], best_ms(write), f"{size / 1e6:.1f}")


if __name__ == "__main__":
    main()
