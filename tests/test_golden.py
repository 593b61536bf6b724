"""Streams that were written once decode to the same frames for good, in every decoder."""

import ast
import contextlib
import json
import sys
from itertools import product
from pathlib import Path

import pytest

import gpu_codec
from tests import golden, slow_decoder
from tests.golden import make, path_of
from tests.slow_decoder.format import KEY, KeyHeader, parse_packet, split_file

EXPECTED = golden.expected()
LARGE = [
    "baseline_wide_indexes",
    "main_heavy_leaves",
    "main_long_surface",
    "main_long_waits",
    "main_large_cloud",
]


def test_every_stream_has_hashes():
    assert {path.stem for path in golden.FOLDER.glob("*.dpc")} == set(EXPECTED)


@pytest.mark.parametrize("name", EXPECTED)
def test_every_backend_gives_the_pinned_frames(name, backend):
    with gpu_codec.open(path_of(name), backend=backend) as clip:
        frames = [golden.describe(frame.to_host()) for frame in clip]
        assert {"metadata": clip.metadata, "frames": frames} == EXPECTED[name]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.full] * (name in LARGE)) for name in EXPECTED]
)
def test_the_slow_decoder_gives_the_pinned_frames(name):
    assert golden.describe_slowly(path_of(name).read_bytes()) == EXPECTED[name]


def test_the_key_headers_take_every_kind_of_value():
    """What the slow decoder does with these is arithmetic, which no count of lines would show."""
    packets = [packet for name in EXPECTED for packet in split_file(path_of(name).read_bytes())[1]]
    keys = [sections.get(KEY) for _, sections in map(parse_packet, packets)]
    for is_main in (False, True):
        headers = [h for h in map(KeyHeader, filter(None, keys)) if h.is_main == is_main]
        assert {-2, 0, 1} <= {h.finer for h in headers}
        assert any(h.shift for h in headers)
        assert is_main or {65536, 65537} <= {h.vertex_count for h in headers}
        assert any(min(h.offset) < 0 < max(h.offset) for h in headers)
        assert any(h.depth > 12 and h.has_faces for h in headers)
        assert {(h.has_faces, h.has_colors) for h in headers if h.vertex_count} == set(
            product([False, True], repeat=2)
        )


def is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def lines_to_reach(path):
    """Each simple statement's place and innermost function. A `raise` is a refusal: left out."""
    simple = ast.Assign | ast.AugAssign | ast.Expr | ast.Return | ast.Continue | ast.Break
    return {
        (str(path), node.lineno): function.name
        for function in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(function, ast.FunctionDef) and function.name != "logistic_table"  # on import
        for node in ast.walk(function)
        if isinstance(node, simple) and not is_docstring(node)
    }


class AllReached(Exception):
    """Cuts the largest stream short."""


@pytest.mark.full
def test_the_streams_reach_every_line_of_the_slow_decoder():
    paths = Path(slow_decoder.__file__).parent.rglob("*.py")
    missed = {place: name for path in paths for place, name in lines_to_reach(path).items()}
    unfinished = set(missed.values())

    def trace(frame, event, _):
        nonlocal unfinished
        if event == "line" and missed.pop((frame.f_code.co_filename, frame.f_lineno), None):
            unfinished = set(missed.values())
        if not missed:
            raise AllReached
        return trace if frame.f_code.co_name in unfinished else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        with contextlib.suppress(AllReached):
            for name in [*sorted(EXPECTED.keys() - LARGE), "main_large_cloud"]:
                golden.describe_slowly(path_of(name).read_bytes())
    finally:
        sys.settrace(earlier)
    assert sorted(missed) == []


def test_making_the_streams_again_adds_what_is_missing_and_replaces_nothing(tmp_path):
    kept = {name: "old" for name in EXPECTED if name != "main_far"}
    (tmp_path / "hashes.json").write_text(json.dumps(kept))
    (tmp_path / "main_knot.dpc").write_bytes(b"old")
    make.main(tmp_path)
    made = golden.describe_slowly((tmp_path / "main_far.dpc").read_bytes())
    assert golden.expected(tmp_path) == kept | {"main_far": made}
    assert (tmp_path / "main_knot.dpc").read_bytes() == b"old"
