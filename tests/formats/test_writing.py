import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
import trimesh

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec import Frame, read_frames
from gpu_codec.convert.atlas import bake_atlas
from gpu_codec.errors import FormatError, FrameError
from gpu_codec.formats import files_for, write_frame
from tests.formats.samples import corner_colors, put, read

pytestmark = pytest.mark.filterwarnings("error::gpu_codec.CodecWarning")

BALL = trimesh.creation.icosphere(1)
KINDS = ["mesh", "bare mesh", "cloud", "bare cloud"]


@pytest.fixture(params=["obj", "ply", "glb"])
def path(request, tmp_path):
    return tmp_path / f"prise é 1.{request.param}"


def sample_frame(kind="mesh", upsample=4):
    vertices = BALL.vertices.astype(np.float32)
    faces = BALL.faces if "mesh" in kind else None
    shape = vertices.shape if faces is None else (len(faces), len(barycentric_grid(upsample)), 3)
    colors = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    return Frame(vertices, faces, None if "bare" in kind else colors)


def bilinear(image, uvs):
    at = np.stack([uvs[..., 0], 1 - uvs[..., 1]], axis=-1) * image.shape[1::-1] - 0.5
    (x, y), (s, t) = np.moveaxis(at.astype(int), -1, 0), np.moveaxis(at % 1, -1, 0)[..., None]
    top, bottom = (image[row, x] * (1 - s) + image[row, x + 1] * s for row in (y, y + 1))
    return top * (1 - t) + bottom * t


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_written_reads_back(path, kind):
    frame = sample_frame(kind)
    assert write_frame(frame, path) == files_for(frame, path)
    assert sorted(path.parent.iterdir()) == sorted(files_for(frame, path))
    (back,) = read_frames(path)
    assert np.array_equal(back.vertices.astype(np.float32), frame.vertices)
    assert np.array_equal(back.faces, frame.faces) and np.array_equal(back.colors, frame.colors)


@pytest.mark.parametrize("upsample", [1, 2, 7, 32])
def test_the_upsample_reads_back_or_can_be_changed(path, upsample):
    frame = sample_frame(upsample=upsample)
    write_frame(frame, path)
    assert read(path).upsample == upsample
    np.testing.assert_allclose(corner_colors(read(path, 3)), corner_colors(frame), atol=0)


@pytest.mark.parametrize("kind", KINDS)
def test_trimesh_opens_what_is_written(path, kind):
    frame = sample_frame(kind)
    write_frame(frame, path)
    (loaded,) = trimesh.load_scene(path, process=False).geometry.values()
    if frame.faces is None:
        np.testing.assert_allclose(loaded.vertices, frame.vertices, atol=1e-7)
        return
    np.testing.assert_allclose(loaded.triangles, frame.vertices[frame.faces], atol=1e-7)
    if frame.has_colors and path.suffix != ".ply":
        material = loaded.visual.material
        image = np.asarray(material.image if path.suffix == ".obj" else material.baseColorTexture)
        drawn = bilinear(image, loaded.visual.uv[loaded.faces])
        np.testing.assert_allclose(drawn, corner_colors(frame), atol=0.5)


@pytest.mark.skipif(not shutil.which("assimp"), reason="assimp is not installed")
@pytest.mark.parametrize("kind", ["mesh", "bare mesh"])
def test_assimp_opens_what_is_written(path, kind):
    write_frame(sample_frame(kind), path)
    report = subprocess.run(["assimp", "info", path], capture_output=True, check=True).stdout
    assert b"Faces: 80 " in b" ".join(report.split())


def test_georeferenced_coordinates_keep_their_millimeters(path):
    frame = sample_frame()
    frame.vertices = BALL.vertices * 10 + [4_500_000.123, -5_600_000.456, 80]
    write_frame(frame, path)
    np.testing.assert_allclose(read(path).vertices, frame.vertices, rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", ["mesh", "cloud"])
def test_an_empty_frame_stays_a_frame_of_its_sequence(path, kind):
    frame = sample_frame(kind)
    faces = None if frame.faces is None else frame.faces[:0]
    write_frame(Frame(frame.vertices[:0], faces, frame.colors[:0]), path)
    write_frame(frame, path.with_stem("prise é 2"))
    empty, _ = read_frames(path.parent)
    assert empty.vertices.shape == (0, 3) and empty.colors.shape == frame.colors[:0].shape


def test_points_are_the_color_samples_in_their_places(path):
    frame = sample_frame(upsample=2)
    assert write_frame(frame, path, points=True) == [path]
    cloud = read(path)
    assert cloud.faces is None and np.array_equal(cloud.colors, frame.colors.reshape(-1, 3))
    a, _, c = frame.vertices[frame.faces[0]]
    np.testing.assert_allclose(cloud.vertices[:3], [a, (a + c) / 2, c], atol=1e-6)


def test_ply_samples_yield_to_edited_vertex_colors(tmp_path):
    (path,) = write_frame(sample_frame(), tmp_path / "a.ply")
    data = bytearray(path.read_bytes())
    data[data.index(b"end_header\n") + 11 + 12] ^= 128
    assert read(put(path, data)).upsample == 1


@pytest.mark.parametrize("kind", KINDS)
def test_glb_keeps_the_layout_rules_of_gltf(tmp_path, kind):
    frame = sample_frame(kind)
    data = write_frame(frame, tmp_path / "a.glb")[0].read_bytes()
    magic, version, length, text_size, chunk = struct.unpack_from("<4sIII4s", data)
    assert (magic, version, length, chunk) == (b"glTF", 2, len(data), b"JSON")
    model = json.loads(data[20 : 20 + text_size])
    assert text_size % 4 == 0 and model["buffers"] == [{"byteLength": length - text_size - 28}]
    assert all(view["byteOffset"] % 4 == 0 for view in model["bufferViews"])
    assert [] not in model.values() and length % 4 == 0
    position = model["accessors"][model["meshes"][0]["primitives"][0]["attributes"]["POSITION"]]
    assert position["min"] == frame.vertices.min(0).tolist()
    assert position["max"] == frame.vertices.max(0).tolist()


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "a.png").mkdir()
    with pytest.raises(FormatError, match=r"a\.obj: cannot write"):
        write_frame(sample_frame(), tmp_path / "a.obj")
    with pytest.raises(FormatError, match=r"\.obj, \.ply, \.glb"):
        write_frame(sample_frame(), tmp_path / "a.fbx")
    with pytest.raises(FrameError, match="out of range"):
        write_frame(Frame(BALL.vertices[:5], BALL.faces), tmp_path / "a.ply")
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


@pytest.mark.parametrize("upsample", [1, 2, 6])
def test_no_face_of_an_atlas_bleeds_into_another(upsample):
    rng = np.random.default_rng(1)
    flat = rng.integers(0, 256, (33, 1, 3), np.uint8)
    image, uvs = bake_atlas(flat.repeat(len(barycentric_grid(upsample)), axis=1))
    weights = barycentric_grid(23) / 23
    assert np.abs(bilinear(image, weights @ uvs) - flat).max() < 0.01


@pytest.mark.parametrize("edge", [(0, 1), (0, 2), (1, 2)])
def test_an_atlas_edge_depends_on_its_own_samples_alone(edge):
    grid = barycentric_grid(5)
    colors = np.random.default_rng(2).integers(90, 166, (7, len(grid), 3), np.uint8)
    image, uvs = bake_atlas(colors)
    on_edge = np.flatnonzero(grid[:, edge].sum(axis=1) == 5)
    before, after = on_edge[:-1], on_edge[1:]
    drawn = bilinear(image, (0.3 * grid[before] + 0.7 * grid[after]) / 5 @ uvs)
    np.testing.assert_allclose(drawn, 0.3 * colors[:, before] + 0.7 * colors[:, after], atol=0.2)
