"""Real files, against trimesh and against each other."""

import numpy as np
import pytest
import trimesh

from gpu_codec import read_frames
from tests.formats.samples import read, refusal

pytestmark = [pytest.mark.full, pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")]


def area(frame):
    return trimesh.Trimesh(frame.vertices, frame.faces, process=False).area


@pytest.mark.parametrize(
    ("name", "frames", "topologies"),
    [("liam", 30, 2), ("samba", 40, 1), ("basketball", 2, 2), ("neilson", 12, 12)],
)
def test_a_capture_has_its_frames_and_its_tracking(capture, name, frames, topologies):
    faces = [frame.faces.tobytes() for frame in read_frames(capture(name))]
    assert (len(faces), len(set(faces))) == (frames, topologies)


@pytest.mark.parametrize("name", ["liam", "basketball"])
def test_a_textured_capture_matches_trimesh(capture, name):
    frames = read_frames(capture(name))
    frame, theirs = frames[0], trimesh.load_mesh(frames.paths[0], process=False)
    assert np.array_equal(frame.vertices[frame.faces], theirs.triangles)
    assert np.array_equal(frame.texture.uvs[frame.texture.uv_faces], theirs.visual.uv[theirs.faces])
    assert np.array_equal(frame.texture.image, theirs.visual.material.image.convert("RGB"))


def test_point_clouds_match_trimesh(capture):
    frames = read_frames(capture("figurine"))
    for frame, path in zip(frames, frames.paths, strict=True):
        theirs = trimesh.load(path)
        assert np.array_equal(frame.vertices, theirs.vertices)
        assert np.array_equal(frame.colors, theirs.colors[:, :3])


def test_every_packaging_of_a_gltf_model_gives_one_shape(capture):
    for model in filter(lambda path: path.is_dir(), capture("gltf").iterdir()):
        paths = sorted(model.glob("*/*.gl*"))
        areas = [area(read(path)) for path in paths]
        # trimesh ignores fans and sparse accessors.
        if model.name not in ("MeshPrimitiveModes", "SimpleSparseAccessor"):
            areas.append(trimesh.load_scene(paths[0], process=False).to_mesh().area)
        assert areas == pytest.approx([areas[0]] * len(areas), rel=0.01), model.name


def test_ordinary_files_are_read_unless_they_are_broken(capture):
    paths = [p for p in capture("ordinary-files").rglob("*") if p.suffix in (".obj", ".ply")]
    assert len(paths) > 70
    for path in paths:
        if path.name == "number_formats.obj":
            assert "line 11: '3.1+e2' is not a number" in refusal(path)
        elif (frame := read(path, color=False)).faces is not None:
            assert frame.faces.max(initial=-1) < len(frame.vertices)


def test_one_model_has_one_area_in_obj_and_in_ply(capture):
    folder = capture("ordinary-files") / "assimp"
    assert area(read(folder / "OBJ/WusonOBJ.obj")) == pytest.approx(
        area(read(folder / "PLY/Wuson.ply")), rel=1e-4
    )
