"""How `batch` scales with workers and with takes, and where a frame's time goes.

python -m bench.batch [scaling] [memory] [stages]      on Linux, with two idle cores
"""

import io
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import gpu_codec
from bench.captures import capture
from gpu_codec.demo import demo_frames
from gpu_codec.formats import write_frame
from gpu_codec.profiling import record_stages

SETTINGS = gpu_codec.Settings.for_quality(threads=1)
LONG_TAKE = 240
TRACKED = 25  # of liam's frames share a mesh
SHORT_TAKE = 10


class Run(NamedTuple):
    start_up: float  # seconds until the workers are ready
    working: float  # seconds from then to the last report
    encoding: float  # of those, inside parts, summed over the workers
    driver_cpu: float  # seconds while working, the scheduler's included
    driver_peak: int  # bytes


def measure(source: Path, output: Path, workers: int) -> Run:
    started, marks = time.perf_counter(), []

    def mark(_: object) -> None:
        marks[1:] = [(time.perf_counter(), time.process_time())]

    reports = gpu_codec.batch(
        source, output, SETTINGS, backend="native", workers=workers, on_progress=mark
    )
    if errors := [report.error for report in reports if report.error]:
        raise RuntimeError(errors[0])
    (ready, cpu_before), (ended, cpu_after) = marks
    encoding = sum(report.seconds for report in reports)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Run(ready - started, ended - ready, encoding, cpu_after - cpu_before, peak)


def in_new_process(source: Path, output: Path, workers: int) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, source, output, workers).result()


def long_take(folder: Path) -> Path:
    """liam's tracked frames, forward and back, as links."""
    frames = gpu_codec.read_frames(capture("liam"))[:TRACKED]
    folder.mkdir()
    for index in range(TRACKED):
        for path in frames.dependencies(index)[1:]:
            (folder / path.name).symlink_to(path)
    swing = frames.paths + frames.paths[-2:0:-1]
    for number in range(LONG_TAKE):
        (folder / f"frame_{number:04}.obj").symlink_to(swing[number % len(swing)])
    return folder


def encode_side_by_side(*jobs: tuple[list[Path], Path]) -> float:
    """The seconds for one `encode` of each list of frames, all at once."""
    command = [sys.executable, "-m", "gpu_codec", "encode", "--threads", "1", "--backend", "native"]
    started = time.perf_counter()
    processes = [
        subprocess.Popen([*command, "-o", output, *paths], stderr=subprocess.DEVNULL)
        for paths, output in jobs
    ]
    if [process for process in processes if process.wait()]:
        raise RuntimeError("encode failed")
    return time.perf_counter() - started


def scaling(folder: Path) -> None:
    """The second row is all that the machine's two cores can give."""
    take, serial = long_take(folder / "take"), folder / "serial.dpc"
    paths, half = gpu_codec.read_frames(take).paths, LONG_TAKE // 2
    halves = (paths[:half], folder / "first.dpc"), (paths[half:], folder / "second.dpc")
    rows = [
        ("`encode --threads 1`", encode_side_by_side((paths, serial)), "| |"),
        ("Two of those at once, half each", encode_side_by_side(*halves), "| |"),
    ]
    one = 0.0
    for workers in (1, 2):
        started = time.perf_counter()
        run = in_new_process(take, folder / str(workers), workers)
        seconds = time.perf_counter() - started
        one = one or seconds
        if (folder / str(workers) / "take.dpc").read_bytes() != serial.read_bytes():
            raise RuntimeError("batch and encode wrote different bytes")
        busy = run.encoding / (workers * run.working)
        details = f"{run.start_up:.1f} | {busy:.1%} | {run.driver_cpu:.2f}"
        rows.append((f"`batch --workers {workers} --threads 1`", seconds, details))
    print("| Command | Seconds | Speed | Start-up, s | Workers busy | Driver CPU, s |")
    print("|---" * 6 + "|")
    for label, seconds, details in rows:
        print(f"| {label} | {seconds:.1f} | {one / seconds:.2f} | {details} |")


def memory(folder: Path) -> None:
    frame = folder / "frame.glb"
    write_frame(gpu_codec.Frame(next(demo_frames(1, 12, 8)).vertices), frame)
    print("| Takes | Driver's peak memory, MB | Driver CPU per take, ms |")
    print("|---" * 3 + "|")
    for count in (100, 1000):
        library = folder / f"library{count}"
        for number in range(count):
            (library / f"take{number}").mkdir(parents=True)
            for index in range(SHORT_TAKE):
                os.link(frame, library / f"take{number}" / f"frame{index}.glb")
        run = in_new_process(library, folder / "out", 2)
        print(f"| {count:,} | {run.driver_peak / 1e6:.1f} | {1e3 * run.driver_cpu / count:.1f} |")


def stages(_: Path) -> None:
    frames = gpu_codec.read_frames(capture("liam"), read_ahead=0)[:TRACKED]
    read = sum(path.stat().st_size for i in range(TRACKED) for path in frames.dependencies(i))
    started, cpu_before = time.perf_counter(), time.process_time()
    with (
        record_stages() as seconds,
        gpu_codec.open(io.BytesIO(), "w", SETTINGS, backend="native") as out,
    ):
        out.write_all(frames)
    ended, cpu = time.perf_counter(), time.process_time() - cpu_before
    host = {
        "Read and decode the files": seconds["read"],
        "Entropy coding": sum(value for name, value in seconds.items() if "entropy" in name),
    }
    whole = ended - started
    print("| Stage | CPU ms per frame | With `cuda`, runs on |")
    print("|---" * 3 + "|")
    for name, value in (host | {"The rest: the backend": whole - sum(host.values())}).items():
        place = "the host" if name in host else "the GPU"
        print(f"| {name} | {1e3 * cpu * value / whole / TRACKED:.0f} | {place} |")
    print(
        f"\nA frame is {read / TRACKED / 1e6:.1f} MB in and {out.size / TRACKED / 1e3:.0f} kB out."
    )


def main() -> None:
    tables = {table.__name__: table for table in (scaling, memory, stages)}
    if unknown := set(sys.argv[1:]) - tables.keys():
        sys.exit(f"there is no table {unknown.pop()}\n\n{__doc__}")
    for name in sys.argv[1:] or tables:
        with tempfile.TemporaryDirectory() as folder:
            tables[name](Path(folder))
        print(flush=True)


if __name__ == "__main__":
    main()
