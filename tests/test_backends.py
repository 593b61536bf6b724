"""Every backend gives the bytes and the frames that `numpy` gives."""

import sys

import numpy as np
import pytest

import gpu_codec
from cpu_fallback import reference
from cpu_fallback.host import HostBackend
from cpu_fallback.native import Kernels
from gpu_codec import BackendError, Encoder, Frame, Settings
from gpu_codec.arrays import to_host
from gpu_codec.backend import cuda_problem, load_backend
from gpu_codec.demo import demo_frames
from tests import clips

others = pytest.mark.parametrize("backend", ["native", "cuda"], indirect=True)


def assert_matches_numpy(frames, settings, backend):
    wanted = clips.encode(frames, settings, "numpy")
    assert list(map(bytes, clips.encode(frames, settings, backend))) == list(map(bytes, wanted))
    clips.assert_same_frames(clips.decode(wanted, backend), clips.decode(wanted, "numpy"))


@others
@pytest.mark.parametrize("seed", range(48))
def test_awkward_clips_match(backend, seed):
    assert_matches_numpy(*clips.random_clip(seed), backend)


@others
@pytest.mark.parametrize("profile", ["main", "baseline"])
def test_a_textured_clip_and_a_cloud_match(backend, profile):
    frames = [*demo_frames(4, 90, 128, upsample=5), clips.cloud(9000)]
    assert_matches_numpy(frames, Settings(profile, depth=8, color_depth=9, color_step=6), backend)


@others
def test_a_voxel_of_very_many_samples_matches(backend):
    assert_matches_numpy(clips.knot(2, 60, 8), Settings(depth=1, color_step=1), backend)


@pytest.mark.parametrize("depth", [10, 13, 20])
def test_a_crowd_in_a_corner_of_its_cube_is_sorted(depth):
    rng = np.random.default_rng(depth)
    spreads = np.repeat([1 << depth, 200, 20, 1], [500, 40_000, 40_000, 40_000])
    cells = rng.permutation(rng.integers(0, spreads[:, None], (len(spreads), 3), np.int32))
    found, wanted = Kernels(2).voxelize_cells(cells, depth), reference.voxelize_cells(cells, depth)
    for name in wanted._fields:
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))


@others
@pytest.mark.parametrize("wrap", ["repeat", "clamp", "mirror"])
@pytest.mark.parametrize("size", [(5, 9), (1, 1), (2, 1)])
def test_texture_samples_match(backend, wrap, size):
    rng = np.random.default_rng(1)
    uvs = np.concatenate([rng.uniform(-2, 3, (30, 2)), [[0, 0], [1, 1], [1e30, -1e30]]])
    image = rng.integers(0, 256, (*size, 3), np.uint8)
    frame = Frame.from_texture(
        np.zeros((33, 3)), rng.integers(0, 33, (50, 3)), uvs, image, wrap=wrap
    )
    found, wanted = (
        load_backend(name).sample_texture(frame.texture, 7) for name in (backend, "numpy")
    )
    np.testing.assert_array_equal(to_host(found), wanted)


def test_a_cpu_without_avx2_gives_the_same(monkeypatch):
    frames, settings = [*demo_frames(3, 120, 256, 4), clips.cloud(30_000)], Settings(color_step=5)
    wanted = clips.encode(frames, settings)
    decoded = clips.decode(wanted)
    for module in (gpu_codec.encoder, gpu_codec.decoder):
        monkeypatch.setattr(
            module, "load_backend", lambda *_: HostBackend("plain", Kernels(2, plain=True))
        )
    assert list(map(bytes, clips.encode(frames, settings))) == list(map(bytes, wanted))
    clips.assert_same_frames(clips.decode(wanted), decoded)


def test_without_cupy_auto_is_native_and_cuda_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delenv("GPU_CODEC_BACKEND", raising=False)
    monkeypatch.setattr("gpu_codec.backend.cuda_problem", cuda_problem.__wrapped__)
    assert Encoder().backend == "native"
    with pytest.raises(BackendError, match=r"CuPy is not installed.*pip install"):
        Encoder(backend="cuda")


def test_an_unknown_backend_is_named():
    with pytest.raises(BackendError, match="'metal'"):
        Encoder(backend="metal")


@pytest.mark.full
@others
@pytest.mark.parametrize("profile", ["main", "baseline"])
@pytest.mark.parametrize("name", ["liam", "samba", "neilson", "figurine"])
@pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")
def test_real_captures_match(capture, name, profile, backend):
    assert_matches_numpy(
        list(gpu_codec.read_frames(capture(name), 4)[:3]), Settings(profile), backend
    )
