import numpy as np
import pytest

import gpu_codec
from bench import tracking as bench
from gpu_codec import Frame
from tests import clips
from tests.tracking.shapes import (
    ball,
    bent,
    distances,
    fits,
    paint,
    plate,
    rms,
    spun,
    surface,
    tracked,
)

LIMB = ball((64, 14, 20))


def test_vertices_go_with_a_body_that_turns_and_speeds_up():
    def posed(points, time):
        return spun(points, 0.1 * time) + np.array([2, 1, -1]) * time**2

    frames = tracked([posed(LIMB, time) for time in range(5)], depth=7)
    assert fits(frames) == [0]
    assert rms(frames[-1].vertices - posed(frames[0].vertices, 4)) < 0.7


def test_vertices_go_with_a_limb_that_bends():
    frames = tracked([bent(LIMB, 1e-6 + time / 400) for time in range(5)], depth=7)
    assert fits(frames) == [0]
    assert rms(frames[-1].vertices - bent(frames[0].vertices, 1 / 100)) < 1


def test_color_does_not_slide_on_a_spinning_ball():
    points = ball()
    frames = tracked([Frame(spun(points, 0.08 * time), None, paint(points)) for time in range(5)])
    assert fits(frames) == [0]
    assert rms(frames[-1].vertices - spun(frames[0].vertices, 0.32)) < 0.3
    assert rms(frames[-1].colors.astype(int) - frames[0].colors) < 10


def test_strays_and_wires_are_followed_beside_a_large_surface():
    strays = 50 * np.random.default_rng(0).normal(size=(12, 3)) * [1, 1, 0.1] + [100, 100, 60]
    loose = np.concatenate([strays, np.linspace([0, 0, 20], [90, 40, 30], 120)])
    moves = np.array([1.0, -2, 2]) * np.arange(3)[:, None]
    frames = tracked([np.concatenate([plate(200), loose + move]) for move in moves], depth=8)
    assert fits(frames) == [0]
    assert distances(strays + moves[-1], frames[-1].vertices).max() < 0.3
    assert distances(loose + moves[-1], surface(frames[-1])).mean() < 0.3


def test_a_still_scene_costs_next_to_nothing():
    packets = clips.encode(tracked([LIMB] * 5, depth=7), gpu_codec.Settings(depth=7))
    assert packets[-1].sizes["geometry"] < packets[0].sizes["geometry"] / 10


def test_meshes_that_share_no_faces_come_out_as_one_group():
    given = [clips.knot(3, rings)[time] for time, rings in enumerate((120, 126, 132))]
    frames = tracked(given, depth=7)
    assert [packet.keyframe for packet in clips.encode(frames)] == [True, False, False]
    assert rms(distances(surface(given[-1], 2), surface(frames[-1], 20))) < 0.6 * 1.2 / 128


@pytest.mark.parametrize("order", [1, -1], ids=["appears", "vanishes"])
def test_an_error_in_either_direction_brings_a_new_fit(order):
    x, y, _ = plate().T
    holed, whole = plate()[np.hypot(x - 32, y - 32) > 20], plate()
    frames = tracked([holed, holed, whole, whole][::order])
    assert fits(frames) == [0, 2]


def test_the_tolerance_decides_when_to_fit_anew():
    points = plate()
    rough = points + np.array([0, 0, 2]) * np.prod(np.sin(points[:, :2] / 2.5), 1, keepdims=True)
    assert fits(tracked([points, rough], tolerance=0.5)) == [0, 1]
    assert fits(tracked([points, rough], tolerance=2)) == [0]


@pytest.mark.full
@pytest.mark.parametrize("name", ["samba", "liam"])
def test_dense_captures_are_close_and_cheap(capture, name):
    clouds = bench.dense_clouds(str(capture(name)), 4)
    result = bench.coded(list(gpu_codec.track(clouds)), clouds)
    key_rate, group_rate = bench.geometry_rates(result, clouds)
    assert result.worst_geometry() >= 68
    assert key_rate <= 0.35
    assert group_rate <= key_rate / 2
    if name == "liam":
        bits, psnr = result.color_point()
        point_bits, point_psnr = bench.coded(clouds[:1], clouds[:1], color_step=42).color_point()
        assert psnr >= point_psnr
        assert bits <= point_bits * 2 / 3
