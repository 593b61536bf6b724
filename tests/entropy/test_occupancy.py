import contextlib
import hashlib

import numpy as np
import pytest

from bench.geometry_coders import CLOUDS, cloud_levels
from bench.octrees import deflated_size, octree_levels, point_count
from gpu_codec.entropy.occupancy import OccupancyDecoder, encode_occupancy
from gpu_codec.errors import StreamError


def sphere(depth):
    """The voxels of a spherical shell, found in integers."""
    radius = (1 << depth - 1) - 2
    x, y = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    rest = radius**2 - x**2 - y**2
    x, y, z = x[rest >= 0], y[rest >= 0], np.sqrt(rest[rest >= 0]).astype(int)
    cap = np.stack([x, y, z], axis=1)
    halves = np.concatenate([cap, cap * (1, 1, -1)])
    return np.concatenate([np.roll(halves, turn, axis=1) for turn in range(3)]) + radius


def scattered(count, depth, seed=0):
    return np.random.default_rng(seed).integers(0, 1 << depth, (count, 3))


def decoded(data, levels, threads=1):
    decoder = OccupancyDecoder(data, threads)
    return [decoder.next_level(neighbors) for _, neighbors in levels]


def assert_round_trip(levels, threads=1):
    data = encode_occupancy(levels, threads)
    for found, (occupancy, _) in zip(decoded(data, levels, threads), levels, strict=True):
        np.testing.assert_array_equal(found, occupancy)
    return data


def assert_valid_or_refused(data, levels, threads=1):
    with contextlib.suppress(StreamError):
        assert all(occupancy.all() for occupancy in decoded(data, levels, threads))


@pytest.fixture(scope="module")
def sliced():
    """Its last level is several slices."""
    return octree_levels(sphere(9), 9)


@pytest.mark.parametrize("seed", range(30))
def test_random_clouds_round_trip(seed):
    depth = 1 + seed % 20
    assert_round_trip(octree_levels(scattered(1 + seed**2, depth, seed), depth))


def test_a_solid_cube_costs_almost_nothing():
    assert len(assert_round_trip(octree_levels(np.indices((64,) * 3).reshape(3, -1).T, 6))) < 200


@pytest.mark.parametrize("levels", [[], [(np.zeros(0, np.uint8), np.zeros((0, 6), np.int32))]])
def test_an_empty_tree_round_trips(levels):
    assert_round_trip(levels)


def test_bytes_do_not_depend_on_threads(sliced):
    assert len({assert_round_trip(sliced, threads) for threads in (1, 2, 5)}) == 1


def test_bytes_are_the_format_s(sliced):
    assert hashlib.sha256(encode_occupancy(sliced, 1)).hexdigest()[:16] == "b5a5fcd7346b9861"


def test_a_surface_is_far_smaller_than_deflate(sliced):
    assert len(encode_occupancy(sliced, 1)) < 0.5 * deflated_size(sliced)


def test_a_sparse_cloud_is_no_larger_than_deflate():
    levels = octree_levels(scattered(20_000, 12), 12)
    assert len(encode_occupancy(levels, 1)) < deflated_size(levels)


def test_any_neighbors_in_range_round_trip():
    random = np.random.default_rng(1)
    occupancy = random.integers(1, 256, 150_000).astype(np.uint8)
    neighbors = random.integers(0, len(occupancy), (len(occupancy), 6)).astype(np.int32)
    assert_round_trip([(occupancy, neighbors)], threads=3)


@pytest.mark.parametrize("index", [-1, 1])
def test_a_neighbor_out_of_range_is_refused(index):
    neighbors = np.full((1, 6), index, np.int32)
    with pytest.raises(ValueError, match="not in its level"):
        encode_occupancy([(np.ones(1, np.uint8), neighbors)], 1)
    with pytest.raises(ValueError, match="not in its level"):
        OccupancyDecoder(encode_occupancy([], 1), 1).next_level(neighbors)


@pytest.mark.parametrize("occupancy", [[0], [1, 1]])
def test_a_malformed_level_is_refused(occupancy):
    with pytest.raises(ValueError, match="each node needs"):
        encode_occupancy([(np.array(occupancy, np.uint8), np.zeros((1, 6), np.int32))], 1)


def test_every_truncation_is_refused():
    levels = octree_levels(sphere(4), 4)
    data = encode_occupancy(levels, 1)
    for size in range(len(data)):
        with pytest.raises(StreamError):
            decoded(data[:size], levels)


def test_a_slice_that_ends_too_soon_is_reported_from_any_thread(sliced):
    with pytest.raises(StreamError, match="too soon"):
        decoded(encode_occupancy(sliced[:-1], 1) + bytes(64), sliced, threads=4)


def test_mutations_give_valid_bytes_or_an_error(sliced):
    random = np.random.default_rng(2)
    for levels, trials in (octree_levels(sphere(5), 5), 300), (sliced, 10):
        data = encode_occupancy(levels, 1)
        for _ in range(trials):
            damaged = bytearray(data)
            damaged[random.integers(len(data))] ^= random.integers(1, 256)
            assert_valid_or_refused(bytes(damaged), levels, threads=2)


@pytest.mark.full
def test_liam_takes_no_more_than_1_8_bits_per_point(capture):
    levels = cloud_levels("liam", 10, 6)
    assert 8 * len(assert_round_trip(levels, threads=2)) <= 1.8 * point_count(levels)


@pytest.mark.full
@pytest.mark.parametrize(("name", "depth", "upsample"), CLOUDS[1:])
def test_scans_take_at_most_0_7_of_deflate(capture, name, depth, upsample):
    levels = cloud_levels(name, depth, upsample)
    assert len(assert_round_trip(levels, threads=2)) <= 0.7 * deflated_size(levels)
