"""The paper's algorithms, on their own and inside the `baseline` profile."""

import json
from itertools import pairwise

import numpy as np
import pytest

from bench import captures
from bench.clips import YUV_OF_RGB
from gpu_codec import Frame, FrameError, Settings, iraht, quantize, raht, refine, voxelize
from gpu_codec.bitstream import wire
from gpu_codec.bitstream.packet import Tag
from gpu_codec.entropy._entropy import decode_rlgr, encode_rlgr
from tests import clips


def butterflies_one_by_one(cells, attributes, depth):
    """Algorithm 4 as the paper words it, run to level 3J."""
    codes = [
        sum(
            (cell[axis] >> bit & 1) << 3 * bit + 2 - axis
            for bit in range(depth)
            for axis in range(3)
        )
        for cell in cells
    ]
    values, weights, alive = attributes.copy(), np.ones(len(cells)), list(range(len(cells)))
    for level in range(1, 3 * depth + 1):
        for left, right in list(pairwise(alive)):
            if codes[left] >> level == codes[right] >> level:
                a, b = np.sqrt(weights[[left, right]] / (weights[left] + weights[right]))
                values[[left, right]] = np.array([[a, b], [-b, a]]) @ values[[left, right]]
                weights[[left, right]] = weights[left] + weights[right]
                alive.remove(right)
    return values, weights


def rlgr(values):
    values = np.asarray(values, np.int32)
    return encode_rlgr(np.flatnonzero(values).astype(np.int32), values[values != 0], len(values))


def unrlgr(data, length):
    values = np.zeros(length, np.int32)
    places, nonzeros = decode_rlgr(data, length)
    values[places] = nonzeros
    return values


def test_refinement_runs_i_outside_j():
    samples = refine(np.array([[0.0, 0], [2, 0], [0, 2]]), [[0, 1, 2]], 2)
    assert samples.tolist() == [[[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [2, 0]]]


def test_voxels_are_in_morton_order_with_x_highest():
    points = [[0.6, 0.1, 0.1], [0.1, 0.1, 0.6], [0.2, 0.2, 0.5], [0.1, 0.6, 0.1]]
    centers, means, voxel = voxelize(points, [1, 2, 4, 8], 1)
    assert centers.tolist() == [[0.25, 0.25, 0.75], [0.25, 0.75, 0.25], [0.75, 0.25, 0.25]]
    assert (means.tolist(), voxel.tolist()) == ([3, 8, 1], [2, 0, 0, 1])


def test_both_quantizers():
    assert quantize([-1.0, 0.9, 1.0, 2.0], 2).tolist() == [-2, 0, 2, 2]
    assert quantize([-0.1, 0.0, 1.9, 2.0], 2, "midrise").tolist() == [-1, 1, 1, 3]


@pytest.mark.parametrize(("count", "channels"), [(1, 1), (200, 1), (200, 7)])
def test_raht_is_the_papers_and_iraht_undoes_it(count, channels):
    rng = np.random.default_rng(count)
    centers, means, _ = voxelize(rng.random((count, 3)), rng.normal(size=(count, channels)), 4)
    coefficients, weights = raht(centers, means, 4)
    wanted, wanted_weights = butterflies_one_by_one((centers * 16).astype(int), means, 4)
    np.testing.assert_allclose(coefficients, wanted, atol=1e-9)
    np.testing.assert_array_equal(weights, wanted_weights)
    np.testing.assert_allclose(iraht(centers, coefficients, 4), means, atol=1e-9)


def test_stages_stay_on_the_device(cupy):
    frame = clips.sheet(4)

    def run(xp):
        points = refine(xp.asarray(frame.vertices), xp.asarray(frame.faces), 2).reshape(-1, 3)
        centers, means, _ = voxelize(points, xp.asarray(frame.colors.reshape(-1, 3)), 5)
        return iraht(centers, quantize(raht(centers, means, 5)[0], 7.31), 5)

    on_device = run(cupy)
    assert isinstance(on_device, cupy.ndarray)
    np.testing.assert_allclose(on_device.get(), run(np), atol=1e-6)


def test_raht_refuses_unsorted_voxels():
    with pytest.raises(FrameError, match="Morton order"):
        raht([[0.9, 0, 0], [0.1, 0, 0]], [1, 2], 3)


def test_baseline_sends_the_papers_coefficients_in_weight_order():
    rng = np.random.default_rng(5)
    points, colors = rng.random((900, 3)), rng.integers(0, 256, (900, 3), np.uint8)
    (packet,) = clips.encode(
        [Frame(points, None, colors)], Settings("baseline", 4, bounds=clips.UNIT_CUBE)
    )
    centers, yuv, _ = voxelize(points, colors @ YUV_OF_RGB / 2**14 - [128, 0, 0], 4)
    coefficients, weights = raht(centers, yuv, 4)
    cursor = wire.Cursor(packet.section(Tag.COLOR))
    assert (cursor.varint(), cursor.varint()) == (16 * 256, 16 * 256)
    sent = np.stack([unrlgr(part, len(centers)) for part in cursor.slices(3)], axis=1)
    assert np.abs(sent - coefficients[np.argsort(-weights, kind="stable")] / 16).max() < 0.55


@pytest.mark.parametrize("density", [0, 0.001, 0.05, 0.5, 1])
def test_rlgr_round_trips(density):
    rng = np.random.default_rng(2)
    values = (rng.standard_cauchy(5000) * 3).clip(-2e9, 2e9).astype(np.int32) * (
        rng.random(5000) < density
    )
    np.testing.assert_array_equal(unrlgr(rlgr(values), len(values)), values)


@pytest.mark.full
def test_rlgr_writes_the_authors_bytes(capture):
    vectors = json.loads((captures.data_folder() / "rlgr_vectors.json").read_text())
    assert len(vectors) == 9
    for vector in vectors:
        assert rlgr(vector["values"]).hex() == vector["hex"]
        assert (
            unrlgr(bytes.fromhex(vector["hex"]), len(vector["values"])).tolist() == vector["values"]
        )
