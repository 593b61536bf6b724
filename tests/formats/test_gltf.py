import numpy as np
import pytest

from gpu_codec import CodecWarning, read_frames
from tests.formats.samples import (
    BLUE,
    GREEN,
    RED,
    TRIANGLE,
    WHITE,
    Gltf,
    corner_colors,
    put,
    read,
    refusal,
)

QUARTER_TURN = [0, 0, 0.5**0.5, 0.5**0.5]
HALF_LIGHT = 188  # sRGB of linear 0.5


def test_nodes_scale_then_rotate_then_translate_under_their_parents(tmp_path):
    model = Gltf()
    shift = np.eye(4)
    shift[3, :3] = [4500000.001, 0, 0]
    model["nodes"] = [
        {"matrix": shift.ravel().tolist(), "children": [1]},
        {"mesh": 0, "scale": [2, 1, 1], "rotation": QUARTER_TURN, "translation": [0, 0, 1]},
        {"mesh": 0},  # in no scene
    ]
    expected = np.array([[0, 0, 1], [0, 3, 1], [-2.25, 0, 0]]) + shift[3, :3]
    np.testing.assert_allclose(read(model.save(tmp_path)).vertices, expected, rtol=0, atol=1e-8)


def test_a_mirrored_instance_keeps_its_outside_out(tmp_path):
    model = Gltf()
    model["scenes"][0]["nodes"].append(model.add("nodes", {"mesh": 0, "scale": [-1, 1, 1]}))
    assert read(model.save(tmp_path)).faces.tolist() == [[0, 1, 2], [3, 5, 4]]


@pytest.mark.parametrize(
    ("mode", "faces"),
    [
        (1, [[0, 1, 1], [2, 3, 3]]),
        (2, [[0, 1, 1], [1, 2, 2], [2, 3, 3], [3, 0, 0]]),
        (3, [[0, 1, 1], [1, 2, 2], [2, 3, 3]]),
        (5, [[0, 1, 2], [1, 3, 2]]),
        (6, [[1, 2, 0], [2, 3, 0]]),
    ],
)
def test_each_primitive_mode_gives_the_faces_of_the_specification(tmp_path, mode, faces):
    model = Gltf([*TRIANGLE, [1, 1, 1]])
    model.primitive["mode"] = mode
    assert read(model.save(tmp_path)).faces.tolist() == faces


def test_points_alone_are_a_cloud_and_beside_triangles_are_collapsed_faces(tmp_path):
    model = Gltf()
    model.primitive |= {"mode": 0, "indices": model.accessor([2, 0], "u1")}
    frame = read(model.save(tmp_path))
    assert frame.faces is None and frame.vertices.tolist() == [TRIANGLE[2], TRIANGLE[0]]
    model["meshes"][0]["primitives"].append({"attributes": model.attributes})
    assert read(model.save(tmp_path)).faces.tolist() == [[1, 1, 1], [0, 0, 0], [2, 3, 4]]


def test_quantized_accessors_are_read_through_their_stride(tmp_path):
    model = Gltf()
    rows = [[-128, 0, 127, 9], [127, 0, 0, 9], [0, -127, 0, 9]]
    model.attributes["POSITION"] = model.accessor(rows, "i1", type="VEC3", normalized=True)
    model["bufferViews"][-1]["byteStride"] = 4
    assert read(model.save(tmp_path)).vertices.tolist() == [[-1, 0, 1], [1, 0, 0], [0, -1, 0]]


def test_sparse_values_replace_those_of_the_buffer_or_zeros(tmp_path):
    model = Gltf()
    model["accessors"][0]["sparse"] = {
        "count": 1,
        "indices": {"bufferView": model.view(b"\x01"), "componentType": 5121},
        "values": {"bufferView": model.view(np.array([7, 8, 9], "<f4").tobytes())},
    }
    assert read(model.save(tmp_path)).vertices.tolist() == [TRIANGLE[0], [7, 8, 9], TRIANGLE[2]]
    del model["accessors"][0]["bufferView"]
    assert read(model.save(tmp_path)).vertices.tolist() == [[0, 0, 0], [7, 8, 9], [0, 0, 0]]


def test_vertex_colors_are_interpolated_in_linear_light(tmp_path):
    model = Gltf()
    model.attributes["COLOR_0"] = model.accessor([[0] * 3, WHITE, WHITE], "u1", normalized=True)
    assert read(model.save(tmp_path), 2).colors[0, :3, 0].tolist() == [0, HALF_LIGHT, 255]


def test_the_factor_multiplies_an_srgb_texture_in_linear_light(tmp_path):
    model = Gltf()
    texture = model.texture(np.full((2, 2, 3), HALF_LIGHT, np.uint8))
    model.material(baseColorTexture=texture, baseColorFactor=[1, 0.5, 0, 1])
    assert corner_colors(read(model.save(tmp_path))) == [[[HALF_LIGHT, 137, 0]] * 3]


def test_each_primitive_has_its_own_material(tmp_path):
    model = Gltf()
    model.material(baseColorTexture=model.texture())
    assert read(model.save(tmp_path)).texture is not None
    model["meshes"][0]["primitives"].insert(0, dict(model.primitive))
    model.material(baseColorFactor=[0.5, 0, 0, 1])
    assert corner_colors(read(model.save(tmp_path))) == [
        [RED, GREEN, BLUE],
        [[HALF_LIGHT, 0, 0]] * 3,
    ]


@pytest.mark.parametrize(
    ("transform", "wrap", "colors"),
    [
        ({"offset": [0.5, 0]}, 10497, [GREEN, RED, WHITE]),
        ({"offset": [0.5, 0]}, 33071, [GREEN, GREEN, WHITE]),
        ({"scale": [-1, 1]}, 33648, [RED, GREEN, BLUE]),
        ({"rotation": np.pi / 2, "offset": [0, 1]}, 33071, [GREEN, WHITE, RED]),
    ],
)
def test_texture_transforms_and_samplers_are_applied(tmp_path, transform, wrap, colors):
    model = Gltf()
    texture = model.texture() | {"extensions": {"KHR_texture_transform": transform}}
    model.material(baseColorTexture=texture)
    model["textures"][0]["sampler"] = model.add("samplers", {"wrapS": wrap, "wrapT": wrap})
    np.testing.assert_allclose(corner_colors(read(model.save(tmp_path))), [colors], atol=1)


def test_an_animated_model_is_read_in_its_rest_pose(tmp_path):
    model = Gltf()
    model.primitive["targets"] = [{"POSITION": model.accessor([[0, 0, 2]] * 3)}]
    model.attributes["JOINTS_0"] = model.accessor([[0] * 4] * 3, "u1")
    model.attributes["WEIGHTS_0"] = model.accessor([[1, 0, 0, 0]] * 3)
    unbind = np.eye(4)
    unbind[3, 0] = -1
    joint = model.add("nodes", {"translation": [3, 0, 0]})
    skin = {"joints": [joint], "inverseBindMatrices": model.accessor([unbind])}
    model["nodes"][0] |= {"skin": model.add("skins", skin), "weights": [0.5], "scale": [9, 9, 9]}
    model["animations"] = [{"channels": [], "samplers": []}]
    with pytest.warns(CodecWarning, match="rest pose"):
        frame = read_frames(model.save(tmp_path))[0]
    assert frame.vertices.tolist() == np.add(TRIANGLE, [2, 0, 1]).tolist()


def test_tracking_survives_seams_that_move(tmp_path):
    square = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
    layouts = [([0, 1, 2, 3], [0, 1, 2, 0, 2, 3]), ([3, 2, 0, 0, 1, 2], [3, 4, 5, 2, 1, 0])]
    for number, (copies, indexes) in enumerate(layouts):
        model = Gltf(square[copies] + number)
        model.primitive["indices"] = model.accessor(indexes, "<u2")
        model.save(tmp_path, f"{number}.gltf")
    first, second = read_frames(tmp_path)
    assert first.faces.tolist() == second.faces.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert np.array_equal(second.vertices, square + 1)


def test_a_buffer_is_found_by_its_escaped_name_but_only_inside_the_input(tmp_path):
    model = Gltf()
    put(tmp_path / "my mesh.bin", np.array(TRIANGLE, "<f4").tobytes())
    model["buffers"][0]["uri"] = "my%20mesh.bin"
    assert read(model.save(tmp_path)).vertices.tolist() == TRIANGLE
    model["buffers"][0]["uri"] = "../my%20mesh.bin"
    assert "--allow-outside" in refusal(model.save(tmp_path / "take"))
    assert read(tmp_path / "take", allow_outside=True).vertices.tolist() == TRIANGLE


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda m: m.update(extensionsRequired=["ACME_warp"]),
            "requires the extension 'ACME_warp'",
        ),
        (lambda m: m["asset"].update(version="1.0"), "only version 2"),
        (lambda m: m["nodes"][0].update(children=[0]), "its own ancestor"),
        (lambda m: m["nodes"][0].update(mesh=-1), "refers to meshes[-1]"),
        (lambda m: m["buffers"][0].update(uri="unfetchable://nowhere/a.bin"), "never fetched"),
        (lambda m: m["bufferViews"][0].update(byteOffset=4), "its buffer has 36"),
        (lambda m: m["accessors"][0].update(count=10**12), "36 bytes cannot hold"),
        (lambda m: m["accessors"][0].update(count="3"), "wrong type"),
        (lambda m: m["accessors"][0].pop("type"), "'type' is missing"),
        (
            lambda m: m.update(accessors=[{"count": 10**9, "type": "VEC3", "componentType": 5126}]),
            "its size can back",
        ),
        (
            lambda m: m.primitive.update(indices=m.accessor([0, 1, 3], "u1")),
            "primitives[0]: it uses index 3",
        ),
    ],
)
def test_a_fault_is_named(tmp_path, damage, message):
    model = Gltf()
    damage(model)
    assert message in refusal(model.save(tmp_path))
