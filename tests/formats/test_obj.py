import re

import numpy as np
import pytest

from gpu_codec import CodecWarning, read_frames
from tests.formats.samples import (
    BLUE,
    GREEN,
    MAPPED,
    RED,
    TRIANGLE,
    VERTICES,
    corner_colors,
    put,
    read,
    refusal,
    textured_obj,
)

RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1 comment": lambda text: ("# modèle\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", " \n\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "continued lines": lambda text: text.replace(" ", " \\\r\n"),
    "no final newline": str.rstrip,
    "dos end of file": lambda text: text + "\x1a",
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text),
    "trailing comments": lambda text: text.replace("\n", " # note\n"),
    "upper case": str.upper,
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_resaved_obj_and_mtl_read_the_same(tmp_path, resave):
    path = textured_obj(tmp_path, "-s 1.0 1.0 skin.png")
    for file in (path, path.with_suffix(".mtl")):
        put(file, resave(file.read_text()))
    frame = read(path)
    assert frame.vertices.tolist() == TRIANGLE
    assert corner_colors(frame) == [[RED, GREEN, BLUE]]


@pytest.mark.parametrize(
    "face",
    [
        "1 2 3",
        "1/1 2/1 3/1",
        "1//1 2//1 3//1",
        "1/1/ 2/1/ 3/1/",
        "1/1/1 2/1/1 3/1/1",
        "-3/-1 -2 -1",
    ],
)
def test_every_form_of_corner_names_the_same_vertex(tmp_path, face):
    frame = read(put(tmp_path / "a.obj", f"{VERTICES}vt 0 0\nvn 0 0 1\nf {face}\nv 9 9 9\n"))
    assert frame.faces.tolist() == [[0, 1, 2]]


def test_numbers_are_rounded_as_python_rounds_them(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=600) * 10.0 ** rng.integers(-30, 30, 600)
    words = [format(v, spec) for v in values for spec in (".3f", ".7g", ".17g", "+.25e")]
    words += [".5", "-.5e+01", "2.", "4500000.001", "0" * 30 + "1", "1e-400"]
    text = "".join(f"v {' '.join(words[i : i + 3])}\n" for i in range(0, len(words), 3))
    assert read(put(tmp_path / "a.obj", text)).vertices.ravel().tolist() == [*map(float, words)]


def signed_areas(frame):
    a, b, c = frame.vertices[frame.faces].transpose(1, 0, 2)
    return np.cross(b - a, c - a) / 2


def polygon_obj(points):
    corners = " ".join(str(i + 1) for i in range(len(points)))
    return "".join(f"v {x} {y} {z}\n" for x, y, z in points) + f"f {corners}\n"


@pytest.mark.parametrize("size", [4, 5, 20, 200])
def test_concave_polygons_are_covered_once_in_any_plane(tmp_path, size):
    rng = np.random.default_rng(size)
    for _ in range(10):
        angles = (np.arange(size) + rng.uniform(0, 0.9, size)) * 2 * np.pi / size
        x, y = rng.uniform(0.05, 1, size) * [np.cos(angles), np.sin(angles)]
        plane = np.linalg.qr(rng.normal(size=(3, 2)))[0].T
        frame = read(put(tmp_path / "a.obj", polygon_obj(np.c_[x, y] @ plane + 1000)))
        areas = signed_areas(frame) @ np.cross(*plane)
        assert len(areas) == size - 2 and areas.min() > -1e-9
        assert areas.sum() == pytest.approx((x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2)


def test_a_polygon_bridged_to_a_hole_leaves_the_hole_open(tmp_path):
    outline = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 1), (1, 2), (2, 2), (2, 1), (1, 1)]
    frame = read(put(tmp_path / "a.obj", polygon_obj([(x, y, 0) for x, y in outline])))
    assert np.abs(signed_areas(frame)).sum() == 8


def test_a_convex_quad_is_a_fan(tmp_path):
    frame = read(put(tmp_path / "a.obj", polygon_obj([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)])))
    assert frame.faces.tolist() == [[0, 1, 2], [0, 2, 3]]


def test_lines_and_points_are_collapsed_faces(tmp_path):
    frame = read(put(tmp_path / "a.obj", VERTICES + "l 1 2 3\np 3 1\n"))
    assert frame.faces.tolist() == [[0, 1, 1], [1, 2, 2], [2, 2, 2], [0, 0, 0]]


@pytest.mark.parametrize("form", ["{} {} {}", "{} {} {} 1", "1 {} {} {}"])
@pytest.mark.parametrize("full", [1.0, 255])
def test_vertex_colors_may_run_to_1_or_255(tmp_path, form, full):
    colors = [[255, 0, 51], [0, 102, 0], [0, 0, 255]]
    rows = [form.format(*(np.array(color) / 255 * full)) for color in colors]
    text = "".join(f"{v} {row}\n" for v, row in zip(VERTICES.splitlines(), rows, strict=True))
    assert read(put(tmp_path / "a.obj", text)).colors.tolist() == colors
    assert corner_colors(read(put(tmp_path / "a.obj", text + "f 1 2 3"), 4)) == [colors]


def test_a_fourth_number_is_a_weight_and_moves_nothing(tmp_path):
    path = put(tmp_path / "a.obj", VERTICES.replace("\n", " 0.5\n") + "f 1 2 3")
    with pytest.warns(CodecWarning, match="dropped vertex weights"):
        frame = read_frames(path)[0]
    assert frame.vertices.tolist() == TRIANGLE and frame.colors is None


def test_a_point_cloud_may_hold_nan(tmp_path):
    frame = read(put(tmp_path / "a.obj", "v nan -inf -1.#IND00\nv 1 2 3\n"))
    assert np.isfinite(frame.vertices).tolist() == [[False] * 3, [True] * 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERTICES + "f 1 2 4\n", "a.obj, line 4: face uses vertex 4, but the file has 3"),
        (VERTICES + "f 0 1 2\n", "line 4: face uses vertex 0"),
        (VERTICES + "f -4 1 2\n", "line 4: face uses index -4"),
        (VERTICES + "f 1 2 99999999999\n", "line 4: '99999999999' is not an index"),
        (VERTICES + "f 1 2 3.5\n", "line 4: '3.5' is not a corner"),
        (VERTICES + "f 1 2", "line 4: a face has 2 corners"),
        (VERTICES + "v 1 2", "line 4: a vertex has 2 numbers"),
        (VERTICES + "v 1 2 nan\nf 1 2 3", "line 4: a coordinate is NaN"),
        (VERTICES + "v 1,234 5 6\n", "line 4: '1,234' is ambiguous"),
        (VERTICES + "v1 2 3\n", "line 4: 'v1' is not an OBJ statement"),
        (MAPPED + "f 1/1 2/2 3/4\n", "line 8: face uses UV 4"),
        (MAPPED[:-3], "line 7: the last corner has no UV"),
        (MAPPED[: MAPPED.index("f")], "UVs but no faces"),
        ("v 1,2,3\n", "line 1: '1,2,3' is not a number"),
        ("v 0 0 0 0 -1 0\n", "neither 0..1 nor 0..255"),
        ("version https://git-lfs.github.com/spec/v1\n", "Is it an OBJ file?"),
        ("", "the file is empty"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, message):
    assert message in refusal(put(tmp_path / "a.obj", text))
