"""Which takes an input holds, and what their outputs are called."""

import json
from pathlib import Path

import pytest

from gpu_codec.batch.inputs import find_jobs

LIBRARY = """
    lib/walk/f1.obj lib/walk/f2.obj lib/walk/f1.mtl lib/day2/run/1.ply lib/day2/run/2.ply
    lib/flat/a_1.glb lib/flat/a_2.glb lib/flat/b_1.glb lib/flat/b_2.glb lib/old.dpc lib/README.md
    lib/.hidden/f1.obj other/walk/f1.obj other/walk.dpc other/WALK.obj
"""


@pytest.fixture(autouse=True)
def library(in_own_folder):
    for path in map(Path, LIBRARY.split()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def found(*inputs, output="out"):
    return {job.name: job.problem or job.frames for job in find_jobs(inputs, Path(output))}


@pytest.mark.parametrize(
    ("inputs", "takes"),
    [
        ("lib/walk", {"walk": 2}),
        ("lib/walk/ lib/day2/../walk lib/walk/*.obj", {"walk": 2}),
        ("lib/walk/f%d.obj", {"walk": 2}),
        ("lib/walk/f1.obj lib/walk/f2.obj", {"walk": 2}),
        ("lib/walk/f1.obj", {"f1": 1}),
        ("lib/old.dpc", {"old": None}),
        ("lib/flat/a_*", {"a": 2}),
        ("lib/flat/*.glb", {"a": 2, "b": 2}),
        ("lib/day2/*", {"run": 2}),
        ("lib/walk other/walk", {"lib/walk": 2, "other/walk": 1}),
        (
            "lib",
            {"lib/old": None, "lib/day2/run": 2, "lib/flat/a": 2, "lib/flat/b": 2, "lib/walk": 2},
        ),
    ],
)
def test_takes_are_named_for_their_inputs(inputs, takes):
    assert found(*inputs.split()) == takes


def test_names_that_nothing_tells_apart_still_differ_whatever_their_order():
    inputs = ["other/walk", "other/walk.dpc", "other/WALK.obj"]
    assert len({name.lower() for name in found(*inputs)}) == 3
    assert found(*inputs) == found(*reversed(inputs))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_manifest_is_relative_to_itself_and_may_name_its_takes(encoding):
    Path("lib/takes.txt").write_text(
        "# today\nwalk\n\nday2/run\tfinal/sprint\nflat\tf\ntakes.txt\n", encoding
    )
    listed = ["walk", {"input": "day2/run", "name": "final/sprint"}, {"input": "flat", "name": "f"}]
    Path("lib/takes.json").write_text(json.dumps(listed), encoding)
    wanted = {"walk": 2, "final/sprint": 2, "f/a": 2, "f/b": 2}
    assert found("lib/takes.txt") == found("lib/takes.json") == wanted


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.txt", "lib/walk\t../up", "inside the output folder"),
        ("m.txt", "# nothing", "lists no inputs"),
        ("m.txt", "nowhere", "no such file"),
        ("m.json", "[1", "is not JSON"),
        ("m.json", "[1]", "list of paths"),
        ("m.mp4", "", "is not a mesh"),
    ],
)
def test_a_bad_input_is_a_problem_of_its_own(name, text, words):
    Path(name).write_text(text)
    problem, frames = found(name, "other/walk").values()
    assert (words in problem, frames) == (True, 1)


def test_outputs_inside_a_tree_are_not_its_inputs():
    before = found("lib")
    Path("lib/out").mkdir()
    Path("lib/out/walk.dpc").touch()
    Path("lib/out/walk.dpc.json").touch()
    assert found("lib", output="lib/out") == found("lib", output="lib") == before
    assert found("lib") == before | {"lib/out/walk": None}


def test_links_to_folders_are_followed_once():
    Path("lib/day2/linked").symlink_to(Path("other/walk").resolve())
    Path("lib/day2/loop").symlink_to(".")
    assert found("lib/day2") == {"day2/linked": 1, "day2/run": 2}
