import DracoPy
import numpy as np
import pytest

from tests.formats.samples import (
    BLUE,
    GREEN,
    RED,
    TEXTURE,
    TRIANGLE,
    Gltf,
    corner_colors,
    put,
    read,
    refusal,
)

COLORS = np.array([RED, GREEN, BLUE], np.uint8)
FACES = np.array([[0, 1, 2]])


def compressed(faces=FACES, preserve_order=True, **more):
    points = np.array(TRIANGLE)
    return DracoPy.encode(
        points, faces, quantization_bits=16, preserve_order=preserve_order, **more
    )


@pytest.mark.parametrize("metadata", [False, True])
def test_a_mesh_takes_the_image_beside_it(tmp_path, metadata):
    put(tmp_path / "a.png", TEXTURE)
    uvs = np.array([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75]])
    frame = read(put(tmp_path / "a.drc", compressed(tex_coord=uvs, create_metadata=metadata)))
    np.testing.assert_allclose(frame.vertices, TRIANGLE, atol=1e-4)
    assert corner_colors(frame) == [COLORS.tolist()]


def test_a_point_cloud_keeps_its_colors(tmp_path):
    frame = read(put(tmp_path / "a.drc", compressed(None, colors=COLORS)))
    assert frame.faces is None and np.array_equal(frame.colors, COLORS)


def test_a_gltf_primitive_is_decompressed(tmp_path):
    data = compressed(colors=COLORS)
    ids = {entry["attribute_type"]: entry["unique_id"] for entry in DracoPy.decode(data).attributes}
    model = Gltf(np.zeros((3, 3)))
    model.attributes["COLOR_0"] = model.accessor(0 * COLORS, "u1", normalized=True)
    stream = {"bufferView": model.view(data), "attributes": {"POSITION": ids[0], "COLOR_0": ids[2]}}
    model.primitive["extensions"] = {"KHR_draco_mesh_compression": stream}
    model["extensionsRequired"] = ["KHR_draco_mesh_compression"]
    frame = read(model.save(tmp_path))
    np.testing.assert_allclose(frame.vertices, TRIANGLE, atol=1e-4)
    assert corner_colors(frame) == [COLORS.tolist()]


def test_every_truncation_is_refused(tmp_path):
    data = compressed(preserve_order=False)
    for size in range(len(data)):
        assert "Draco" in refusal(put(tmp_path / "a.drc", data[:size]))


def test_a_count_that_the_file_cannot_back_is_refused(tmp_path):
    data = compressed(None)
    overstated = data[:11] + (2**30).to_bytes(4, "little") + data[15:]
    assert f"cannot hold {2**30} points" in refusal(put(tmp_path / "a.drc", overstated))
