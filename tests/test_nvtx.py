"""The ranges that Nsight would show, recorded from the real commands through its hook."""

import sys
from pathlib import Path

import pytest

import gpu_codec
from gpu_codec.demo import demo_frames
from tests import nvtx_recorder

pytestmark = pytest.mark.skipif(not nvtx_recorder.AVAILABLE, reason="needs Linux and g++")

FRAMES = 3


def walk(ranges):
    for each in ranges:
        yield each
        yield from walk(each.children)


def run(backend, *arguments):
    """The outermost ranges of all threads of one command."""
    python = [sys.executable, "-m", "tests.emulator"] if backend == "cuda" else [sys.executable]
    command = [*python, "-m", "gpu_codec", *map(str, arguments), "--backend", backend]
    threads = nvtx_recorder.record(command, cwd=Path(__file__).parents[1], capture_output=True)
    return [each for ranges in threads.values() for each in ranges]


def stages_by_frame(ranges, name):
    frames = [each for each in ranges if each.message == name]
    assert sorted(each.payload for each in frames) == list(range(FRAMES))
    return {each.payload: {stage.message for stage in walk(each.children)} for each in frames}


def frames_of(ranges, name):
    """The frames that have such a range, on any thread."""
    return sorted({each.payload for each in walk(ranges) if each.message == name})


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    """A folder of OBJ files, with the stream that they came from beside it."""
    folder = tmp_path_factory.mktemp("nvtx")
    with gpu_codec.open(folder / "take.dpc", "w", backend="native") as out:
        out.write_all(demo_frames(FRAMES, 36, 64, 3))
    run("native", "decode", folder / "take.dpc", "-o", folder / "take")
    return folder / "take"


@pytest.mark.parametrize("backend", ["native", "cuda"], indirect=True)
def test_encoding_shows_each_frames_stages(backend, take, tmp_path):
    ranges = run(backend, "encode", take, "-o", tmp_path / "out.dpc", "--upsample", 3)
    assert {each.domain for each in walk(ranges)} == {"gpu_codec"}
    stages = stages_by_frame(ranges, "encode")
    assert stages[0] >= {"voxelize", "tree", "sample texture", "color transform"}
    assert stages[2] >= {"check", "sample texture", "motion transform", "color transform"}
    assert ({"upload", "wait for device"} <= stages[2]) == (backend == "cuda")
    stages_by_frame(ranges, "write")
    stages_by_frame(walk(ranges), "write packet")
    assert frames_of(ranges, "geometry entropy") == [0]
    assert frames_of(ranges, "motion entropy") == list(range(1, FRAMES))
    assert frames_of(ranges, "color entropy") == list(range(FRAMES))
    assert frames_of(ranges, "read") == list(range(FRAMES))


@pytest.mark.parametrize("backend", ["native", "cuda"], indirect=True)
def test_decoding_shows_each_frames_stages(backend, take, tmp_path):
    ranges = run(backend, "decode", take.with_suffix(".dpc"), "-o", tmp_path / "out")
    assert {each.domain for each in walk(ranges)} == {"gpu_codec"}
    stages = stages_by_frame(ranges, "decode")
    assert stages[0] >= {"geometry entropy", "voxelize", "tree", "color transform"}
    assert frames_of(ranges, "color entropy") == list(range(FRAMES))
    assert stages[2] >= {"motion entropy", "motion transform", "color transform"}
    assert "wait for device" not in stages[2]
    assert {"read", "write"} <= {each.message for each in ranges}
