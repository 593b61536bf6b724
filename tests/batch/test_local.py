"""The cluster that `batch` starts for itself."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests import clips
from tests.batch.conftest import ENVIRONMENT, write_files

pytest.importorskip("distributed")
from gpu_codec.batch import local


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, ample memory, and a function that plugs in GPUs."""
    monkeypatch.setattr(local, "CPU_COUNT", 8)
    monkeypatch.setattr(local, "WORKER_MEMORY", 1)
    monkeypatch.delenv("GPU_CODEC_BACKEND", raising=False)
    return lambda gpus: monkeypatch.setattr(local, "visible_gpus", lambda: list(gpus))


@pytest.mark.parametrize(
    ("gpus", "backend", "workers", "threads", "tasks", "pins", "share"),
    [
        ("", "auto", None, None, 99, [None] * 8, 1),
        ("", "auto", None, 4, 99, [None] * 2, 4),
        ("", "auto", 3, None, 99, [None] * 3, 2),
        ("", "auto", None, None, 1, [None], 8),
        ("25", "auto", None, None, 99, ["2", "5"], 4),
        ("25", "cuda", 4, None, 99, ["2", "5", "2", "5"], 2),
        ("25", "cuda:1", None, None, 99, ["5"], 8),
        ("25", "native", None, None, 99, [None] * 8, 1),
    ],
)
def test_workers_share_out_the_gpus_and_cores(
    machine, gpus, backend, workers, threads, tasks, pins, share
):
    machine(gpus)
    layout = local.lay_out(backend, workers, threads, tasks)
    assert [each.get("CUDA_VISIBLE_DEVICES") for each in layout.environments] == pins
    assert layout.threads == share


def test_gpus_are_named_as_the_user_named_them(monkeypatch):
    monkeypatch.setattr(local, "_count_gpus", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3, GPU-8f6e,-1")
    assert local.visible_gpus() == ["3", "GPU-8f6e"]
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert local.visible_gpus() == ["0", "1"]


def test_a_script_needs_no_set_up_and_no_main_guard(serial):
    write_files(Path("take"))
    Path("script.py").write_text(
        "import gpu_codec; print(gpu_codec.batch('take', 'out')[0].status)"
    )
    ran = subprocess.run([sys.executable, "script.py"], env=ENVIRONMENT, capture_output=True)
    assert (ran.stdout, ran.stderr) == (b"done\n", b"")
    assert Path("out/take.dpc").read_bytes() == serial("take --color-step 16")


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def running():
    """A run that would take minutes, in the middle of a part, and its workers."""
    take = write_files(Path("take"), clips.knot(1), "f0.glb")
    for number in range(1, 2000):
        (take / f"f{number}.glb").symlink_to("f0.glb")
    line = "-m gpu_codec batch take -o out --workers 2 --backend numpy --upsample 30"
    with psutil.Popen(
        [sys.executable, *line.split()],
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as driver:
        try:
            until(lambda: any(Path("out").glob(".*/*/*.part")))
            yield driver, driver.children(recursive=True)
        finally:
            if driver.poll() is None:
                driver.kill()


@pytest.mark.parametrize(
    "stop", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.full)]
)
def test_a_run_is_on_loopback_and_stops_leaving_nothing(running, stop):
    driver, workers = running
    sockets = [each for process in (driver, *workers) for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    os.killpg(driver.pid, stop)
    said = driver.communicate(timeout=30)[1]
    assert (driver.returncode, said.split("\n", 1)[1].strip()) == (130, "error: interrupted")
    assert [is_gone(worker) for worker in workers] == [True, True]
    assert list(Path("out").iterdir()) == []


@pytest.mark.full
def test_workers_end_with_a_killed_driver_and_the_next_run_clears_up(running, batch):
    driver, workers = running
    driver.kill()
    driver.wait()
    until(lambda: all(map(is_gone, workers)))
    assert batch("take/f0.glb")[0] == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["f0.dpc", "f0.dpc.json"]
