"""The kernels give the bytes and frames of `native`, in any order and at the edges of tiles."""

import numpy as np
import pytest

import gpu_codec
from gpu_codec import Frame, Settings
from gpu_codec.demo import demo_frames
from tests import clips
from tests.device_frames import converted, packets_of

pytestmark = pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")


@pytest.fixture(autouse=True)
def no_pool(cupy):
    """Within a pool's block, compute-sanitizer would not see where an array ends."""
    with cupy.cuda.using_allocator(None):
        yield


def assert_matches_native(cupy, frames, settings):
    wanted = packets_of(frames, "native", settings)
    on_device = (converted(frame, cupy.asarray) for frame in frames)
    assert packets_of(on_device, "cuda", settings) == wanted
    clips.assert_same_frames(clips.decode(wanted, "cuda"), clips.decode(wanted))


@pytest.mark.parametrize("order", [("reverse",), ("shuffled", 1), ("shuffled", 2)], ids=str)
@pytest.mark.parametrize(("profile", "depth"), [("main", 8), ("main", 2), ("baseline", 7)])
def test_the_order_of_tiles_and_threads_changes_nothing(cupy, emulator, order, profile, depth):
    frames = [*demo_frames(3, 72, 64, 3), clips.cloud(3000)]
    with emulator.order(*order):
        assert_matches_native(cupy, frames, Settings(profile, depth=depth, color_step=5))


@pytest.mark.parametrize("count", [31, 32, 33, 255, 256, 257, 512, 513])
def test_counts_around_a_warp_and_a_tile(cupy, count):
    rng = np.random.default_rng(count)
    points, colors = rng.random((count, 3)), rng.integers(0, 256, (count, 3, 3), np.uint8)
    faces = rng.integers(0, count, (count, 3))
    frames = [Frame(points + shift, faces, colors) for shift in (0, 0.01)]
    assert_matches_native(cupy, [*frames, Frame(points, None, colors[:, 0])], Settings(depth=7))


@pytest.mark.parametrize("crowd", [2, 9, 512, 513])
def test_vertices_that_share_a_voxel_each_keep_their_own_motion(cupy, crowd):
    """Over 512 in one voxel are put in the decoder's order by a sort, and fewer by counting."""
    rng, sheet = np.random.default_rng(crowd), clips.sheet(25)
    key = sheet.vertices.copy()
    key[rng.permutation(len(key))[:crowd]] = 0.95
    frames = [Frame(key + rng.normal(size=key.shape) * reach, sheet.faces) for reach in (0, 2e-3)]
    assert not clips.encode(frames)[1].keyframe
    assert_matches_native(cupy, frames, Settings())


def test_subnormal_positions_are_not_flushed_to_zero(cupy):
    sheet = clips.sheet(4)
    frames = [
        Frame((sheet.vertices * scale).astype("f4"), sheet.faces) for scale in (1e-39, 99e-41)
    ]
    assert_matches_native(cupy, frames, Settings())


@pytest.mark.full
@pytest.mark.parametrize("name", ["liam", "figurine"])
def test_real_captures_on_the_device_match_in_shuffled_order(cupy, emulator, capture, name):
    frames = list(gpu_codec.read_frames(capture(name), 6)[:3])
    with emulator.order("shuffled"), emulator.lagging():
        assert_matches_native(cupy, frames, Settings())
