"""The command line, as a user meets it."""

import json
import subprocess
import sys

import numpy as np
import pytest
import trimesh

import gpu_codec
from gpu_codec.cli import main
from gpu_codec.formats import write_frame
from tests import clips

COMMAND = [sys.executable, "-m", "gpu_codec"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds `take`, and gives its code, output and messages."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "take").mkdir()
    for number, frame in enumerate(clips.knot(3)):
        write_frame(frame, tmp_path / "take" / f"f{number}.obj")

    def run(line):
        with pytest.raises(SystemExit) as exit:
            main(line.split())
        return exit.value.code, *capsys.readouterr()

    return run


def test_a_take_goes_in_and_comes_out(run, tmp_path):
    code, _, said = run("encode take -o take.dpc --gof 2 --stats")
    assert code == 0
    assert all(
        words in said for words in ("3 frames (2 key)", "bit/s", "frames/s", "color entropy")
    )
    facts = json.loads(run("info take.dpc --json")[1])
    assert (facts["frames"], facts["keyframes"]) == (3, [0, 2])
    assert "432 faces" in run("info take.dpc")[1]
    assert run("decode take.dpc -o out --frames 1:")[0] == 0
    assert sorted(path.name for path in (tmp_path / "out").glob("*.obj")) == [
        "frame_000001.obj",
        "frame_000002.obj",
    ]
    mesh, source = (
        trimesh.load(tmp_path / "out/frame_000002.obj"),
        trimesh.load(tmp_path / "take/f2.obj"),
    )
    np.testing.assert_allclose(mesh.bounds, source.bounds, atol=3e-3)
    assert mesh.visual.material.image is not None


def test_a_higher_quality_is_larger(run, tmp_path):
    for quality in (2, 6, 10):
        run(f"encode take -o {quality}.dpc --quality {quality}")
    low, middle, high = ((tmp_path / f"{quality}.dpc").stat().st_size for quality in (2, 6, 10))
    assert 1.3 * low < middle < high / 1.3


def test_steps_give_the_bytes_that_python_gives(run, tmp_path):
    run("encode take -o shell.dpc --color-step 16")
    with gpu_codec.open("python.dpc", "w") as out:
        out.write_all(gpu_codec.read_frames("take"))
    assert (tmp_path / "shell.dpc").read_bytes() == (tmp_path / "python.dpc").read_bytes()


def test_nothing_is_overwritten_unless_asked(run, tmp_path):
    (tmp_path / "take.dpc").write_bytes(b"old")
    assert run("encode take -o take.dpc")[::2] == (
        1,
        "error: take.dpc exists; pass --force to replace it\n",
    )
    assert (tmp_path / "take.dpc").read_bytes() == b"old"
    assert run("encode take -o take.dpc --force")[0] == 0
    assert [run(f"decode take.dpc -o out {flag}")[0] for flag in ("", "", "--force")] == [0, 1, 0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("encode take -o x.dpc", "f2.obj"),
        ("encode nowhere -o x.dpc", "nowhere"),
        ("encode take -o x.dpc --depth 40", "depth must be"),
        ("encode take -o x.dpc --bitrate fast", "2.5M"),
        ("encode take", "--output"),
        ("decode take/f0.obj -o x", "not a .dpc file"),
        ("info missing.dpc", "missing.dpc: No such file"),
    ],
)
def test_a_failure_is_one_line_and_leaves_nothing(run, tmp_path, line, words):
    last = tmp_path / "take/f2.obj"
    last.write_text(last.read_text().replace("\nv ", "\nv nan 0 0\nv ", 1))
    code, _, said = run(line)
    assert code != 0
    assert said.count("\n") == 1
    assert words in said
    assert [path.name for path in tmp_path.iterdir()] == ["take"]


def test_a_damaged_file_gives_its_sound_frames_and_names_the_rest(run, tmp_path):
    run("encode take -o take.dpc --gof 2")
    data = bytearray((tmp_path / "take.dpc").read_bytes())
    data[100] ^= 1
    (tmp_path / "take.dpc").write_bytes(data)
    for line in ("decode take.dpc -o out --format ply", "info take.dpc"):
        code, _, said = run(line)
        assert (code, "frames 0 to 1 are lost" in said) == (1, True)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["frame_000002.ply"]


def test_an_integer_cloud_is_said_to_be_exact_and_tracking_is_offered(run, tmp_path):
    (tmp_path / "points").mkdir()
    for number in range(3):
        write_frame(
            gpu_codec.Frame(np.rint(clips.cloud(seed=number).vertices * 9)), f"points/{number}.ply"
        )
    said = run("encode points -o points.dpc")[2]
    assert all(words in said for words in ("come back exactly", "shared a voxel", "--track would"))


def test_a_dash_is_a_pipe(run):
    def piped(line, given=None):
        return subprocess.run(
            COMMAND + line.split(), input=given, capture_output=True, check=True
        ).stdout

    stream = piped("encode take -o -")
    assert json.loads(piped("info - --json", stream))["frames"] == 3
    assert piped("decode - -o - --frames 1:", stream).count(b"end_header") == 2


def test_doctor_compares_every_backend(run, cupy):
    code, printed, _ = run("doctor")
    assert (code, printed.count(" ok, ")) == (0, 3)


@pytest.mark.full
def test_liam_goes_in_as_it_is(run, capture, tmp_path):
    assert run(f"encode {capture('liam')} -o liam.dpc")[0] == 0
    facts = json.loads(run("info liam.dpc --json")[1])
    assert (facts["frames"], facts["keyframes"]) == (30, [0, 25])
    run("decode liam.dpc -o out --frames 24")
    assert len(trimesh.load(tmp_path / "out/frame_000024.obj", process=False).faces) == 55072
