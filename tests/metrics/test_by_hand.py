"""Each metric on cases whose value follows from the paper's formulas. W is 16 voxels of size 1."""

import io
import math

import numpy as np
import pytest

import gpu_codec
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec import Frame, Lattice, Settings
from gpu_codec.metrics import dense, matching
from gpu_codec.metrics.matching import matching_errors
from gpu_codec.metrics.pointwise import KeyVoxels, triangle_cloud_errors
from gpu_codec.metrics.projection import projection_errors
from gpu_codec.metrics.voxels import enclosing_grid, voxelize

DEPTH, PEAK = 4, 3 * 16**2
LATTICE = Lattice((0.0, 0.0, 0.0), 1.0, DEPTH)
SETTINGS = Settings(depth=DEPTH, bounds=((0, 0, 0), (16, 16, 16)), color_step=0.25)
CORNERS = np.array([[0.5, 0.5, 0.5], [8.5, 0.5, 0.5], [0.5, 8.5, 0.5]])
FACE = [[0, 1, 2]]


def grays(levels):
    return np.repeat(np.array(levels, np.uint8)[..., None], 3, axis=-1)


def near(**values):
    return pytest.approx({"u": 0, "v": 0} | values, rel=1e-4, abs=1e-9)


def clouds(*pairs):
    frames = [Frame(np.add(cells, 0.5), None, grays(levels)) for cells, levels in pairs]
    grid = enclosing_grid(LATTICE, *frames)
    return [voxelize(frame, grid, 1, True) for frame in frames]


def encoded(frames, settings=SETTINGS):
    file = io.BytesIO()
    with gpu_codec.open(file, "w", settings) as out:
        packets = [out.write(frame) for frame in frames]
    return io.BytesIO(file.getvalue()), packets


def test_an_error_at_one_corner_fades_across_the_triangle():
    source = Frame(CORNERS, FACE, grays([[100, 100, 100]]))
    decoded = Frame(
        CORNERS + np.array([[0, 0, 2], [0] * 3, [0] * 3]), FACE, grays([[151, 100, 100]])
    )
    # Of the 15 points, 4, 3, 2 and 1 give that corner 1, 2, 3 and 4 quarters of their weight.
    share = (4 * 1 + 3 * 4 + 2 * 9 + 1 * 16) / 16 / 15
    errors = triangle_cloud_errors(source, decoded, LATTICE, 4)
    assert errors == near(geometry=4 * share / PEAK, y=0.2**2 * share)


def test_color_errors_are_split_by_bt709():
    source = Frame(CORNERS, FACE, np.zeros((1, 3, 3), np.uint8))
    red = Frame(CORNERS, FACE, np.full((1, 3, 3), (255, 0, 0), np.uint8))
    expected = {"geometry": 0, "y": 0.2126**2, "u": (0.2126 / 1.8556) ** 2, "v": 0.5**2}
    assert triangle_cloud_errors(source, red, LATTICE, 4) == pytest.approx(expected, rel=1e-3)


def test_the_reference_is_the_texture_and_not_its_samples():
    # Along u, the five points fall on five texels. Only the second is white, and no corner sees it.
    uvs = [[0.1, 0.5], [0.9, 0.5], [0.1, 0.5]]
    source = Frame.from_texture(CORNERS, FACE, uvs, grays([[0, 255, 0, 0, 0]]), upsample=1)
    assert not source.colors.any()
    errors = triangle_cloud_errors(source, source.to_host(), LATTICE, 4)
    assert errors["y"] == pytest.approx(4 / 15, rel=0.01)


@pytest.mark.parametrize("upsample", [1, 2, 5])
def test_interpolation_gives_the_points_of_algorithm_11(upsample):
    grid = barycentric_grid(upsample)
    colors = np.random.default_rng(0).integers(0, 256, (1, len(grid), 3), np.uint8)
    at = {(i, j): color for (_, i, j), color in zip(grid, colors[0], strict=True)}
    small = [[(i, j), (i + 1, j), (i, j + 1)] for i, j in at if i + j < upsample]
    small += [[(i + 1, j + 1), (i + 1, j), (i, j + 1)] for i, j in at if i + j < upsample - 1]
    expected = {
        tuple(weights @ corners): weights @ [at[corner] for corner in corners] / 4
        for corners in small
        for weights in barycentric_grid(4)
    }
    found = dense.colors_at(Frame(CORNERS, FACE, colors), slice(None), 4 * upsample)[0]
    assert np.array_equal(found, [expected[i, j] for _, i, j in barycentric_grid(4 * upsample)])


def test_transform_distortion_weighs_voxels_and_not_points():
    # The first two vertices, and so the first and last samples, share a voxel.
    vertices = np.array([[0.5, 0.5, 0.5], [0.5, 0.5, 0.5], [0.5, 8.5, 0.5]])
    source = Frame(vertices, FACE, grays([[100, 100, 100]]))
    decoded = Frame(
        vertices + np.array([[1, 0, 0], [3, 0, 0], [0, 0, 1]]), FACE, grays([[90, 103, 130]])
    )
    header = gpu_codec.Encoder(SETTINGS).encode(source).header
    errors = KeyVoxels(header, source).transform_errors(source, decoded)
    assert errors == near(geometry=(2**2 + 1) / 2 / PEAK, y=(10**2 + 3**2) / 2 / 255**2)


def test_matching_takes_the_worse_direction_for_each_component():
    source, decoded = clouds(
        ([[0, 0, 0], [1, 0, 0]], [100, 130]), ([[0, 0, 0], [0, 3, 4], [0, 0, 1]], [110, 100, 100])
    )
    parts = matching_errors(source, decoded, DEPTH)
    forward, backward = (10**2 + 20**2) / 2 / 255**2, 10**2 / 3 / 255**2
    assert parts["forward",] == near(geometry=1 / 2 / PEAK, y=forward)
    assert parts["backward",] == near(geometry=(25 + 1) / 3 / PEAK, y=backward)
    assert parts[()] == near(geometry=(25 + 1) / 3 / PEAK, y=forward)
    assert parts["hausdorff", "forward"] == near(geometry=1 / PEAK, y=(20 / 255) ** 2)
    assert parts["hausdorff", "backward"] == near(geometry=25 / PEAK, y=(10 / 255) ** 2)
    assert parts["hausdorff",] == near(geometry=25 / PEAK, y=(20 / 255) ** 2)


@pytest.mark.parametrize("spread", [1, 4, 40])
def test_matching_finds_the_nearest_voxel_across_slabs_and_batches(monkeypatch, spread):
    monkeypatch.setattr(dense, "BATCH_POINTS", 37)
    monkeypatch.setattr(matching, "TREE_POINTS", 20)
    cells = np.random.default_rng(spread).integers(0, [spread, 9, 9], (2, 200, 3))
    source, decoded = clouds(*((each, [0] * 200) for each in cells))
    squares = ((source.cells()[:, None] - decoded.cells()) ** 2).sum(axis=2)
    parts = matching_errors(source, decoded, DEPTH)
    assert parts["forward",] == near(geometry=squares.min(axis=1).mean() / PEAK, y=0)
    assert parts["backward",] == near(geometry=squares.min(axis=0).mean() / PEAK, y=0)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("start", [0, -500])
def test_a_moved_voxel_shows_against_gray_on_four_faces(axis, start):
    cell = np.full((1, 3), start)
    errors = projection_errors(*clouds((cell, [228]), (cell + np.eye(3)[axis], [228])), DEPTH)
    assert errors == near(y=4 * 2 * (100 / 255) ** 2 / (6 * 16**2))


@pytest.mark.parametrize(("changed", "faces"), [(0, 5), (1, 4), (2, 5)])
def test_projection_hides_voxels_behind_others(changed, faces):
    row = [[0, 2, 3], [1, 2, 3], [2, 2, 3]]
    errors = projection_errors(*clouds((row, [0] * 3), (row, 51 * np.eye(3)[changed])), DEPTH)
    assert errors == near(y=faces * 0.2**2 / (6 * 16**2))


def test_a_voxel_takes_the_mean_color_across_batches(monkeypatch):
    monkeypatch.setattr(dense, "BATCH_POINTS", 2)
    (cloud,) = clouds(([[0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 1]], [10, 20, 90, 7]))
    assert cloud.colors[:, 0].tolist() == [40, 7]


def test_a_point_on_a_wall_belongs_to_the_upper_voxel():
    line = Frame([[0.5, 0.5, 0.5], [3.5, 0.5, 0.5]], [[0, 1, 0]])
    cells = voxelize(line, enclosing_grid(LATTICE, line), 2, False).cells()
    assert cells[:, 0].tolist() == [0, 2, 3]


def test_a_stream_gives_the_decibels_and_rates_of_the_formulas():
    frames = [Frame(CORNERS + offset, FACE, grays([[77] * 6])) for offset in (0.25, 0.0)]
    file, packets = encoded(frames, Settings(**vars(SETTINGS) | {"gof": 1, "fps": 25}))
    result = gpu_codec.compare(frames, file)
    expected = -10 * math.log10((3 * 0.25**2 + 0) / 2 / PEAK)
    assert result["triangle_cloud"]["geometry"] == pytest.approx(expected)
    assert result["transform"]["geometry"] == pytest.approx(expected)
    assert result["per_frame"][0]["transform"]["geometry"] == pytest.approx(
        expected - 10 * math.log10(2)
    )
    bits = 8 * sum(packet.sizes["color"] for packet in packets)
    assert result["rate"]["color"] == pytest.approx(
        {"bits": bits, "mbps": bits / 1024**2 / 2 * 25, "bpv": bits / (2 * 6)}
    )
    assert result["rate"]["geometry"]["bits"] == 8 * sum(map(len, packets)) - bits
