import contextlib
import hashlib

import numpy as np
import pytest

from bench import geometry_coders as real
from gpu_codec.entropy.connectivity import decode_mesh, encode_mesh
from gpu_codec.errors import StreamError

HEADER_BYTES = 60


def mesh_of(voxels, faces):
    return np.array(voxels, np.int32).reshape(-1, 3), np.array(faces, np.int32).reshape(-1, 3)


def noise(shape, salt=0):
    """16-bit numbers that, unlike a Generator's, are the same in every NumPy release."""
    mixed = (np.arange(np.prod(shape), dtype=np.uint64) + salt * 7919 + 1) * 0x9E3779B97F4A7C15
    return ((mixed ^ mixed >> 31) * 0xD6E8FEB86659FD93 >> 48).astype(np.int64).reshape(shape)


def sheet(side, spacing=8):
    """An irregular, curved surface, at most `side * spacing` voxels across."""
    i, j = np.indices((side, side)).reshape(2, -1)
    x, y = np.stack([i, j]) * spacing + noise((2, side * side)) % (spacing // 2 + 1)
    a = (i * side + j)[(i < side - 1) & (j < side - 1)]
    quads = np.stack([a, a + side, a + side + 1, a + 1], axis=1)
    quads = np.where(noise((len(a), 1), 1) % 2, quads, np.roll(quads, 1, axis=1))
    voxels = np.stack([x, y, (x * x + y * y) // (2 * side * spacing)], axis=1)
    return mesh_of(voxels, quads[:, [0, 1, 2, 0, 2, 3]])


def torus(around, across):
    i, j = np.indices((around, across)).reshape(2, -1)
    u, v = 2 * np.pi * i / around, 2 * np.pi * j / across
    reach = 300 + 100 * np.cos(v)
    voxels = 512 + np.stack([reach * np.cos(u), reach * np.sin(u), 100 * np.sin(v)], axis=1)
    steps = (0, 0), (1, 0), (1, 1), (0, 0), (1, 1), (0, 1)
    corners = [(i + di) % around * across + (j + dj) % across for di, dj in steps]
    return mesh_of(voxels, np.stack(corners, axis=1))


def cut_into_charts(voxels, faces, chart_of_face):
    pairs = chart_of_face[:, None].astype(np.int64) * len(voxels) + faces
    kept, index = np.unique(pairs, return_inverse=True)
    return mesh_of(voxels[kept % len(voxels)], index)


def soup(voxels, faces):
    return cut_into_charts(voxels, faces, np.arange(len(faces)))


def fan(count):
    rim = np.arange(count)
    faces = np.stack([np.full(count, count), rim, (rim + 1) % count], axis=1)
    return mesh_of(noise((count + 1, 3)) % 1024, faces)


def cut_fan(count):
    return cut_into_charts(*fan(count), np.arange(count) // 20)


def book(count):
    """Faces that all share one edge, half of them each way."""
    page = np.arange(count)
    faces = np.stack([page % 2, 1 - page % 2, page + 2], axis=1)
    return mesh_of(noise((count + 2, 3)) % 1024, faces)


def repeats(count):
    return mesh_of([(1, 2, 3), (9, 2, 3), (1, 9, 3)], np.tile([0, 1, 2], count))


def one_voxel(count):
    return mesh_of(np.full((3 * count, 3), 5), np.arange(3 * count))


def untidy():
    """A small mesh that takes every path of the format."""
    voxels, faces = sheet(9)
    faces = faces[noise((len(faces),), 2) % 9 > 0]
    voxels, faces = cut_into_charts(voxels, faces, voxels[faces[:, 0], 1] // 24)
    odd = [faces[3], faces[7, ::-1], (4, 4, 9), (6, 6, 6), (0, 30, 60)]
    return mesh_of([*voxels, (1000, 0, 7), voxels[0]], [*faces, *odd])


def stretched(voxels, faces):
    """The mesh on a lattice whose spacing is no whole number."""
    return mesh_of(voxels * 53 // 10, faces)


def assert_round_trip(voxels, faces, depth=10, keep_order=False):
    coded = encode_mesh(voxels, faces, depth, keep_order)
    new_voxels, new_faces = decode_mesh(coded.data, len(voxels), len(faces), depth, keep_order)
    np.testing.assert_array_equal(np.sort(coded.vertex_order), np.arange(len(voxels)))
    np.testing.assert_array_equal(np.sort(coded.face_order), np.arange(len(faces)))
    np.testing.assert_array_equal(new_voxels, voxels[coded.vertex_order], strict=True)
    corners = (coded.first_corner[:, None] + np.arange(3)) % 3
    np.testing.assert_array_equal(
        coded.vertex_order[new_faces], faces[coded.face_order[:, None], corners], strict=True
    )
    if keep_order:
        np.testing.assert_array_equal(new_voxels, voxels)
        np.testing.assert_array_equal(new_faces, faces)
    return len(coded.data)


def assert_in_range_or_refused(data, vertex_count, face_count, depth, keep_order):
    with contextlib.suppress(StreamError):
        voxels, faces = decode_mesh(data, vertex_count, face_count, depth, keep_order)
        assert (voxels.shape, faces.shape) == ((vertex_count, 3), (face_count, 3))
        assert ((voxels >= 0) & (voxels < 1 << depth)).all()
        assert ((faces >= 0) & (faces < vertex_count)).all()


either_order = pytest.mark.parametrize("keep_order", [False, True])
SHAPES = {
    "empty": mesh_of([], []),
    "no faces": mesh_of(noise((50, 3)) % 4, []),
    "a face that is a point": mesh_of([(1023, 0, 1023)], [(0, 0, 0)]),
    "a pillow": mesh_of(np.eye(3), [(0, 1, 2), (2, 1, 0)]),
    "a tetrahedron": mesh_of(np.eye(4)[:, :3], [(0, 1, 2), (1, 0, 3), (2, 1, 3), (0, 2, 3)]),
    "a sheet": sheet(30),
    "a lattice": stretched(*sheet(20)),
    "a torus": torus(24, 9),
    "a soup": soup(*torus(24, 9)),
    "a fan": fan(500),
    "a fan in charts": cut_fan(500),
    "a book": book(500),
    "one face repeated": repeats(500),
    "all in one voxel": one_voxel(500),
    "untidy": untidy(),
}


@either_order
@pytest.mark.parametrize("name", SHAPES)
def test_every_kind_of_mesh_round_trips(name, keep_order):
    assert_round_trip(*SHAPES[name], keep_order=keep_order)


@either_order
def test_random_faces_round_trip(keep_order):
    random = np.random.default_rng(0)
    for trial in range(400):
        depth, count = 1 + trial % 20, random.integers(1, 30)
        voxels = random.integers(0, 1 << depth, (count, 3))
        if trial % 3 == 0:
            voxels = voxels % 2 * ((1 << depth) - 1)
        faces = random.integers(0, count, (random.integers(300), 3))
        assert_round_trip(*mesh_of(voxels, faces), depth, keep_order)


@either_order
def test_damaged_surfaces_round_trip(keep_order):
    random = np.random.default_rng(1)
    for _ in range(200):
        voxels, faces = torus(*random.integers(2, 16, 2))
        faces = random.permutation(faces)
        faces = np.concatenate([faces[random.integers(8) :], faces[: random.integers(8)]])
        faces = np.where(random.random((len(faces), 1)) < 0.03, faces[:, ::-1], faces)
        charts = random.integers(0, random.integers(1, 4), len(faces))
        depth = int(random.integers(1, 11))
        assert_round_trip(*cut_into_charts(voxels >> 10 - depth, faces, charts), depth, keep_order)


def test_a_surface_that_leaps_across_the_deepest_grid_round_trips():
    voxels, faces = sheet(60)
    assert_round_trip(*mesh_of(noise(voxels.shape) % 2 * (2**20 - 1), faces), depth=20)


@pytest.mark.parametrize(
    ("keep_order", "digest"), [(False, "98d18657830ad07f"), (True, "1ea425f7bd3d59c6")]
)
def test_bytes_are_the_format_s(keep_order, digest):
    meshes = untidy(), sheet(80), stretched(*sheet(20)), cut_fan(100), soup(*sheet(5))
    data = b"".join(encode_mesh(*mesh, 10, keep_order).data for mesh in meshes)
    assert hashlib.sha256(data).hexdigest()[:16] == digest


def test_seams_cost_under_5_percent():
    voxels, faces = sheet(100)
    limit = 1.05 * assert_round_trip(voxels, faces)
    charts = voxels[faces[:, 0], :2] // 200 @ (1, 8)
    assert assert_round_trip(*cut_into_charts(voxels, faces, charts)) < limit
    assert assert_round_trip(*soup(voxels, faces)) < limit
    all_but_one = np.maximum(np.arange(len(faces)), 1)
    assert assert_round_trip(*cut_into_charts(voxels, faces, all_but_one)) < limit


def test_a_mesh_that_was_quantized_before_pays_little_for_finer_voxels():
    coarse = sheet(100)
    assert assert_round_trip(*stretched(*coarse), depth=13) < 1.05 * assert_round_trip(*coarse)


def test_keeping_the_order_of_a_decoded_mesh_costs_under_2_percent():
    voxels, faces = sheet(100)
    data = encode_mesh(voxels, faces, 10, False).data
    decoded = decode_mesh(data, len(voxels), len(faces), 10, False)
    assert assert_round_trip(*decoded, keep_order=True) < 1.02 * len(data)


def test_keeping_an_order_of_rows_costs_under_3_bits_a_face():
    voxels, faces = sheet(100)
    extra = assert_round_trip(voxels, faces, keep_order=True) - assert_round_trip(voxels, faces)
    assert 8 * extra < 3 * len(faces)


@pytest.mark.parametrize(
    ("voxels", "faces", "depth", "message"),
    [
        ([(0, 0, 8)], [], 3, "outside the voxel grid"),
        ([(0, -1, 0)], [], 3, "outside the voxel grid"),
        ([(0, 0, 0)], [(0, 0, 1)], 3, "not there"),
        ([(0, 0, 0)], [(0, -1, 0)], 3, "not there"),
        ([], [], 0, "depth"),
        ([], [], 21, "depth"),
    ],
)
def test_input_out_of_range_is_refused(voxels, faces, depth, message):
    with pytest.raises(ValueError, match=message):
        encode_mesh(*mesh_of(voxels, faces), depth, False)


@pytest.mark.parametrize("claim", [(-1, 0, 10), (0, 1 << 32, 10), (0, 0, 21), (0, 1, 10)])
def test_impossible_claims_are_refused(claim):
    with pytest.raises(StreamError):
        decode_mesh(encode_mesh(*repeats(1), 10, False).data, *claim, False)


@either_order
@pytest.mark.parametrize("name", ["untidy", "a lattice"])
def test_damaged_bytes_give_a_mesh_in_range_or_an_error(name, keep_order):
    voxels, faces = SHAPES[name]
    data = encode_mesh(voxels, faces, 10, keep_order).data
    random = np.random.default_rng(2)
    for size in range(len(data)):
        assert_in_range_or_refused(data[:size], len(voxels), len(faces), 10, keep_order)
    for _ in range(1000):
        damaged = bytearray(data)
        damaged[random.integers(len(data))] ^= random.integers(1, 256)
        vertex_count = len(voxels) + random.choice([0, -1, 200])
        assert_in_range_or_refused(bytes(damaged), vertex_count, len(faces), 10, keep_order)


@pytest.mark.full
@either_order
@pytest.mark.parametrize("make", [fan, cut_fan, book, repeats, one_voxel])
def test_a_million_hostile_faces_round_trip(make, keep_order):
    assert_round_trip(*make(1_000_000), keep_order=keep_order)


@pytest.mark.full
def test_two_million_faces_round_trip():
    assert_round_trip(*sheet(1001), depth=13)


@pytest.mark.full
@pytest.mark.parametrize("depth", [6, 8, 10, 12, 14, 16, 20])
@pytest.mark.parametrize("name", real.MESHES)
def test_captures_are_smaller_than_draco_at_its_best(capture, name, depth):
    mesh = real.first_mesh(name)
    size = assert_round_trip(real.voxelize(mesh.vertices, depth), mesh.faces, depth)
    draco = [len(real.draco_bytes(real.welded(mesh), depth, level)) for level in (7, 10)]
    assert size + HEADER_BYTES <= min(draco)


@pytest.mark.full
@pytest.mark.parametrize("name", real.MESHES)
def test_a_capture_s_soup_costs_under_5_percent_more(capture, name):
    mesh = real.first_mesh(name)
    assert real.coded_size(real.soup(mesh), 10) <= 1.05 * real.coded_size(mesh, 10)


@pytest.mark.full
@pytest.mark.parametrize(("name", "index"), real.SEAMED)
def test_a_capture_s_uv_seams_cost_at_most_5_percent(capture, name, index):
    for whole, cut in real.seam_pairs(name, index):
        assert len(cut.vertices) > len(real.welded(whole).vertices)
        size = assert_round_trip(real.voxelize(cut.vertices, 10), cut.faces)
        assert size <= 1.05 * real.coded_size(whole, 10)
