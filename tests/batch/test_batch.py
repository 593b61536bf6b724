"""Runs on a real scheduler with two worker processes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import gpu_codec
from gpu_codec import ClusterError, Frame, Settings
from tests import clips
from tests.batch.conftest import ENVIRONMENT, write_files


def report(name):
    return json.loads(Path(f"out/{name}.dpc.json").read_text())


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*"))


def growing():
    """Each part's own first frame would choose another lattice and another U."""
    for number, frame in enumerate(clips.knot(7, rings=18)):
        frame.vertices = frame.vertices * (1 + number)
        yield frame if number < 3 else clips.sheet(side=2 + number // 5, upsample=5)


def late_start():
    """No lattice until the fourth frame."""
    lone = Frame(np.ones((1, 3), np.float32), None, np.ones((1, 3), np.uint8))
    return [lone] * 3 + [clips.cloud(seed=seed) for seed in range(4)]


@pytest.mark.parametrize(
    ("frames", "pattern", "options", "parts"),
    [
        (growing, "f{}.obj", "", 4),
        (growing, "f{}.glb", "--profile baseline --upsample 2 --fps 24 --keep-order", 4),
        (growing, "f{}.obj", "--no-color --voxel-size 0.01", 4),
        (late_start, "f{}.ply", "-q 9", 4),
        (growing, "f{}.obj", "--bitrate 200k", 1),
        (lambda: clips.knot(7, rings=18), "f{}.obj", "--track --depth 6 --upsample 2", 1),
    ],
)
def test_the_bytes_are_those_of_encode(batch, serial, frames, pattern, options, parts):
    write_files(Path("take"), frames(), pattern)
    assert batch(f"take --gof 2 {options}")[0] == 0
    assert Path("out/take.dpc").read_bytes() == serial(f"take --gof 2 {options}")
    assert files_in("out") == ["take.dpc", "take.dpc.json"]
    facts = report("take")
    assert (facts["frames"], facts["parts"], facts["error"]) == (7, parts, None)
    assert facts["bytes"] == Path("out/take.dpc").stat().st_size
    assert parts == 1 or facts["backend"] == "native+numpy"


def test_a_dpc_file_is_split_on_the_new_grid(batch, serial):
    frames = clips.knot(8, rings=18)
    frames[4].timestamp, frames[7].metadata = 0.17, {"slate": 3}
    with gpu_codec.open("master.dpc", "w", Settings(gof=5, fps=25), metadata={"up": "y"}) as out:
        out.write_all(frames)
    assert batch("master.dpc --gof 3 -q 2")[0] == 0
    assert Path("out/master.dpc").read_bytes() == serial("master.dpc --gof 3 -q 2")
    assert report("master")["parts"] == 3


def test_a_killed_workers_part_is_redone(client, serial):
    write_files(Path("take"), clips.knot(24))
    workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
    killed = []

    def kill_one_in_the_middle_of_a_part(progress):
        for worker in workers:
            if progress.frames and not killed:
                worker.suspend()
                if any(file.path.endswith(".part") for file in worker.open_files()):
                    worker.kill()
                    killed.append(worker)
                else:
                    worker.resume()

    (done,) = gpu_codec.batch(
        "take",
        "out",
        Settings(gof=2),
        scheduler=client,
        on_progress=kill_one_in_the_middle_of_a_part,
    )
    assert (len(killed), done.status) == (1, "done")
    assert Path(done.output).read_bytes() == serial("take --gof 2 --color-step 16")
    assert files_in("out") == ["take.dpc", "take.dpc.json"]
    client.wait_for_workers(2, timeout=60)
    assert killed[0].pid not in client.run(os.getpid).values()


def test_a_bad_take_fails_alone_with_its_cause(batch, serial):
    for name in ("cut", "good", "nan"):
        write_files(Path("lib", name))
    Path("lib/cut/f003.png").write_bytes(b"")
    last = Path("lib/nan/f004.obj")
    last.write_text(last.read_text().replace("\nv ", "\nv nan 0 0\nv ", 1))
    Path("lib/junk.dpc").write_text("junk")
    code, printed, said = batch("lib nowhere --gof 2 --json")
    errors = {each["name"]: each["error"] for each in map(json.loads, printed.splitlines())}
    assert (code, errors.pop("lib/good")) == (1, None)
    causes = {
        "lib/cut": "f003.png",
        "lib/nan": "f004.obj",
        "lib/junk": "not a .dpc",
        "nowhere": "no such",
    }
    assert errors.keys() == causes.keys()
    for name, words in causes.items():
        assert words in errors[name] == report(name)["error"]
        assert f"{name}: failed: {errors[name]}\n" in said
    assert [name for name in files_in("out") if not name.endswith(".json")] == [
        "lib",
        "lib/good.dpc",
    ]
    assert Path("out/lib/good.dpc").read_bytes() == serial("lib/good --gof 2")
    assert "\x1b" not in said


def repaint():
    """The same size and time of modification, as a careful copy leaves them."""
    path = Path("take/f003.mtl")
    before = path.stat()
    path.write_text(path.read_text().replace("f003.png", "f000.png"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (repaint, ""),
        (lambda: shutil.copy("take/f000.png", "take/f004.png"), ""),
        (lambda: shutil.copy("take/f000.obj", "take/f005.obj"), ""),
        (lambda: Path("take/f004.obj").unlink(), ""),
        (lambda: os.truncate("out/take.dpc", 100), ""),
        (lambda: Path("out/take.dpc").unlink(), ""),
        (lambda: None, "-q 3"),
        (lambda: None, "--upsample 2"),
        (lambda: None, "--force"),
    ],
)
def test_a_second_run_redoes_only_what_has_changed(batch, serial, change, options):
    write_files(Path("take"))
    batch("take")
    before = Path("out/take.dpc").stat()
    assert "0 done, 1 skipped" in batch("take --threads 2 --backend numpy")[2]
    assert Path("out/take.dpc").stat().st_ino == before.st_ino
    change()
    assert "1 done, 0 skipped" in batch(f"take {options}")[2]
    assert Path("out/take.dpc").read_bytes() == serial(f"take {options}")


def test_inputs_with_one_name_never_overwrite_each_other(batch, serial):
    write_files(Path("a/take"))
    write_files(Path("b/take"), [clips.sheet()])
    assert batch("a/take b/take")[0] == 0
    for side in "ab":
        assert Path(f"out/{side}/take.dpc").read_bytes() == serial(f"{side}/take")
    assert batch("a/take")[0] == 0
    code, _, said = batch("b/take")
    assert (code, f"was made from {Path.cwd() / 'a/take'}" in said) == (1, True)
    assert "1 skipped" in batch("a/take")[2]


def test_a_file_from_elsewhere_is_replaced_only_by_force_and_an_input_never(batch):
    write_files(Path("take"))
    Path("out").mkdir()
    Path("out/take.dpc").write_bytes(b"mine")
    assert [batch("take")[0] for _ in range(2)] == [1, 1]
    assert Path("out/take.dpc").read_bytes() == b"mine"
    assert batch("take --force")[0] == 0
    assert "is an input" in batch("out/take.dpc --force")[2]


def test_warnings_reach_the_log_and_the_report(batch):
    write_files(Path("take")).joinpath("f002.obj").unlink()
    said = batch("take --gof 1")[2]
    (warning,) = report("take")["warnings"]
    assert "gap" in warning
    assert said.count(warning) == 1


def test_a_worker_with_another_version_says_so(client):
    def set_version(version):
        identity = sys.modules["gpu_codec.batch.identity"]
        original = vars(identity).setdefault("original", identity.codec_version)
        identity.codec_version = (lambda: version) if version else original

    odd = list(client.nthreads())[:1]
    client.run(set_version, "0.0.9", workers=odd)
    try:
        with pytest.raises(ClusterError, match=f"{odd[0]}: .* has gpu-codec version 0.0.9, but"):
            gpu_codec.batch(write_files(Path("take")), "out", scheduler=client)
    finally:
        client.run(set_version, None, workers=odd)
    assert files_in("out") == []


def test_a_worker_that_cannot_see_a_path_says_so(client):
    def unmount(_):
        shutil.rmtree("gone", ignore_errors=True)

    inputs = [write_files(Path(name)) for name in ("gone", "here")]
    gone, here = gpu_codec.batch(inputs, "out", scheduler=client, on_progress=unmount)
    assert gone.error.startswith("worker ")
    assert f"cannot see {Path.cwd() / 'gone'}" in gone.error
    assert here.status == "done"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--workers 2", "cannot go with"),
        ("--backend fast", "must be auto"),
        ("--upsample 0", "1 to"),
        ("--track --tolerance -1", "positive"),
    ],
)
def test_what_would_fail_every_take_is_said_once(batch, options, words):
    write_files(Path("take"))
    code, _, said = batch(f"take {options}")
    assert (code, said.count("\n"), words in said) == (1, 1, True)


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:port", "pigeon://127.0.0.1:1"])
def test_a_malformed_address_is_one_line(run, address):
    code, _, said = run(f"batch take -o out --scheduler {address}")
    assert (code, said.count("\n"), "tcp://head:8786" in said) == (1, 1, True)


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[batch]"' in run("batch take -o out")[2]


@pytest.mark.full
def test_a_task_that_kills_every_worker_is_given_up(client):
    from gpu_codec.batch.cluster import Cluster

    cluster = Cluster(client)
    _, cause = cluster.outcome(cluster.submit(os._exit, 1))
    client.wait_for_workers(2, timeout=60)
    assert "4 workers died" in cause


@pytest.mark.full
def test_a_cuda_worker_beside_cpu_workers_gives_the_same_bytes(client, batch, serial, cupy):
    write_files(Path("take"), growing())
    Path("master.dpc").write_bytes(serial("take -q 10"))
    line = (
        f"-m tests.emulator -m dask worker {client.scheduler.address} --no-nanny --nthreads 1 "
        "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    )
    environment = ENVIRONMENT | {"GPU_CODEC_BACKEND": "cuda"}
    with subprocess.Popen([sys.executable, *line.split()], env=environment) as worker:
        try:
            client.wait_for_workers(3, timeout=60)
            for source, name in (("take", "take"), ("master.dpc", "master")):
                assert batch(f"{source} --gof 2 --upsample 4")[0] == 0
                assert report(name)["backend"] == "cuda+native+numpy"
                wanted = serial(f"{source} --gof 2 --upsample 4")
                assert Path(f"out/{name}.dpc").read_bytes() == wanted
        finally:
            worker.kill()


@pytest.mark.full
@pytest.mark.parametrize("name", ["samba", "figurine", "neilson"])
def test_real_captures_give_the_bytes_of_encode(batch, serial, capture, name):
    assert batch(f"{capture(name)} --gof 4 --backend native")[0] == 0
    (output,) = Path("out").glob("*.dpc")
    assert output.read_bytes() == serial(f"{capture(name)} --gof 4")
