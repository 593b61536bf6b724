import numpy as np
import pytest

from gpu_codec import CodecWarning, read_frames
from tests.formats.samples import (
    BLUE,
    DTYPES,
    GREEN,
    RED,
    TEXTURE,
    TRIANGLE,
    XYZ,
    corner_colors,
    ply,
    put,
    read,
    refusal,
    vertices,
)

INDEXES = "list uchar int vertex_indices"
FACE = ("face", [INDEXES], [[[0, 1, 2]]])


@pytest.fixture(params=["ascii", "binary_little_endian", "binary_big_endian"])
def encoding(request):
    return request.param


@pytest.mark.parametrize("kind", DTYPES)
def test_every_scalar_type_is_read_under_both_names(tmp_path, encoding, kind):
    points = [[0, 1, 2], [3, 4, 5], [100, 7, 8]]
    length = kind if "int" in DTYPES[kind] else "uchar"
    face = ("face", [f"list {length} {kind} vertex_index"], [[[2, 1, 0]]])
    vertex = ("vertex", [f"{kind} {axis}" for axis in "xyz"], points)
    frame = read(put(tmp_path / "a.ply", ply(encoding, vertex, face)))
    assert frame.vertices.tolist() == points and frame.faces.tolist() == [[2, 1, 0]]


def test_unknown_elements_and_properties_are_stepped_over_and_named(tmp_path, encoding):
    camera = ("camera", ["list ushort double lens", "char id"], [[[1, 2], 3], [[], 4]])
    vertex = vertices(["list uchar short seen", "float nx"], [[[1], 0], [[], 0], [[1, 2, 3], 0]])
    rows = [[7, [0, 1, 2, 2]], [7, []], [7, [1, 2]], [7, [0]]]
    path = put(
        tmp_path / "a.ply", ply(encoding, camera, ("face", ["int id", INDEXES], rows), vertex)
    )
    with pytest.warns(CodecWarning, match="'camera', property 'id', property 'seen', normals"):
        frame = read_frames(path)[0]
    assert frame.vertices.tolist() == TRIANGLE
    assert frame.faces.tolist() == [[0, 1, 2], [0, 2, 2], [1, 2, 2], [0, 0, 0]]


@pytest.mark.parametrize(
    "names", ["red green blue", "diffuse_red diffuse_green diffuse_blue", "r g b"]
)
@pytest.mark.parametrize(
    ("kind", "step"), [("uchar", 1), ("float", 1 / 255), ("float", 1), ("ushort", 257)]
)
def test_colors_lie_on_points_vertices_or_faces(tmp_path, encoding, names, kind, step):
    colors = [[255, 0, 51], GREEN, [1, 2, 3]]
    properties, rows = [f"{kind} {name}" for name in names.split()], np.array(colors) * step
    path = tmp_path / "a.ply"
    assert read(put(path, ply(encoding, vertices(properties, rows)))).colors.tolist() == colors
    assert corner_colors(read(put(path, ply(encoding, vertices(properties, rows), FACE)))) == [
        colors
    ]
    face = ("face", [INDEXES, *properties], [[[0, 1, 2, 2], *rows[0]]])
    assert corner_colors(read(put(path, ply(encoding, vertices(), face)))) == [[colors[0]] * 3] * 2


def test_uvs_lie_on_vertices_or_corners(tmp_path, encoding):
    put(tmp_path / "my skin.png", TEXTURE)
    put(tmp_path / "upended.png", TEXTURE[::-1, ::-1])
    comments = ["comment TextureFile my skin.png", "comment TextureFile upended.png"]
    uvs = [0.25, 0.25, 0.75, 0.25, 0.25, 0.75]
    vertex = vertices(["float s", "float t"], np.reshape(uvs, (3, 2)))
    frame = read(put(tmp_path / "a.ply", ply(encoding, vertex, FACE, comments=comments[:1])))
    assert corner_colors(frame) == [[RED, GREEN, BLUE]]
    properties = [INDEXES, "list uchar float texcoord", "int texnumber"]
    face = ("face", properties, [[[0, 1, 2], uvs, 1], [[2, 1, 0], uvs, 0]])
    frame = read(put(tmp_path / "a.ply", ply(encoding, vertices(), face, comments=comments)))
    assert corner_colors(frame) == [[[255] * 3, BLUE, GREEN], [RED, GREEN, BLUE]]
    assert len(frame.vertices) == 3


def test_tracking_survives_vertex_uvs_whose_seams_move(tmp_path):
    for number, (copies, last) in enumerate([([0, 1, 2], 0), ([0, 1, 2, 0], 3)]):
        vertex = ("vertex", [*XYZ, "float s", "float t"], [[*TRIANGLE[i], 0, 0] for i in copies])
        face = ("face", [INDEXES], [[[0, 1, 2]], [[2, 1, last]]])
        put(tmp_path / f"{number}.ply", ply("ascii", vertex, face))
    frames = read_frames(tmp_path, color=False)
    assert [frame.faces.tolist() for frame in frames] == [[[0, 1, 2], [2, 1, 0]]] * 2


def test_a_face_count_of_zero_is_a_point_cloud(tmp_path, encoding):
    frame = read(put(tmp_path / "a.ply", ply(encoding, vertices(), ("face", [INDEXES], []))))
    assert frame.faces is None and frame.vertices.tolist() == TRIANGLE


def test_strips_keep_their_winding(tmp_path, encoding):
    strips = (
        "tristrips",
        ["list int int vertex_indices"],
        [[[0, 1, 2, 0, -1, 2, 1, 0]], [[1, 2, 0]]],
    )
    frame = read(put(tmp_path / "a.ply", ply(encoding, vertices(), strips)))
    assert frame.faces.tolist() == [[0, 1, 2], [1, 0, 2], [2, 1, 0], [1, 2, 0]]


def test_georeferenced_text_keeps_its_precision_though_declared_float(tmp_path):
    points = [[4500000.001, 5, 6], [4500001.002, 5, 6]]
    frame = read(put(tmp_path / "a.ply", ply("ascii", ("vertex", XYZ, points))))
    assert frame.vertices.tolist() == points


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r").rstrip(),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n"),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("1.5 ", "1.5\n"),
    ],
)
def test_resaved_text_reads_the_same(tmp_path, resave):
    frame = read(put(tmp_path / "a.ply", resave(ply("ascii", vertices(), FACE).decode())))
    assert frame.vertices.tolist() == TRIANGLE and frame.faces.tolist() == [[0, 1, 2]]


@pytest.mark.parametrize("newline", [b"\n", b"\r\n", b"\r"])
def test_binary_data_may_begin_with_a_newline_byte(tmp_path, newline):
    data = ply(
        "binary_little_endian", ("vertex", ["uchar x", "uchar y", "uchar z"], [[10, 13, 32]])
    )
    frame = read(put(tmp_path / "a.ply", data[:-3].replace(b"\n", newline) + data[-3:]))
    assert frame.vertices.tolist() == [[10, 13, 32]]


def test_every_truncation_is_refused(tmp_path, encoding):
    data = ply(encoding, vertices(), FACE).removesuffix(b"\n")
    for size in range(len(data)):
        assert "a.ply" in refusal(put(tmp_path / "a.ply", data[:size]))


@pytest.mark.parametrize("count", [b"vertex 3", b"face 1"])
def test_a_count_that_the_file_cannot_back_is_refused(tmp_path, encoding, count):
    data = ply(encoding, vertices(), FACE).replace(count, count + b"0" * 15)
    assert "the header" in refusal(put(tmp_path / "a.ply", data))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 0 1 2", "3 0 1 3", "line 13: face 0 (from 0) uses vertex 3, but the file has 3"),
        ("3 0 1 2", "3 0 1 1.5", "line 13: face 0 (from 0) uses vertex 1.5"),
        ("3 0 1 2", "3 0 1 2\n3 0 1 2", "line 14: there are more numbers"),
        (
            "1.5 0 0\n0",
            "1.5 0\n0 0",
            "line 11: it has 2 numbers, but the header gives this vertex 3",
        ),
        ("1.5", "1.5x", "line 11: '1.5x' is not a number"),
        ("float y", "real y", "line 5: 'property real y' is not valid"),
        ("float y", "float x", "line 5: property 'x' is declared twice"),
        ("float y", "float w", "lacks x, y or z"),
        ("2.25", "nan", "vertex 2 (from 0) is NaN"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    text = ply("ascii", vertices(), FACE).decode().replace(old, new)
    assert message in refusal(put(tmp_path / "a.ply", text))
