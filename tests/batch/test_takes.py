"""A .dpc file as `encode`'s input."""

from pathlib import Path

import numpy as np
import pytest

import gpu_codec
from gpu_codec import Settings
from tests import clips


@pytest.fixture(autouse=True)
def master(in_own_folder):
    frames = clips.knot(4)
    frames[2].timestamp, frames[3].metadata = 0.085, {"slate": 3}
    settings = Settings(depth=12, color_step=1, fps=25, gof=2)
    with gpu_codec.open("master.dpc", "w", settings, metadata={"up": "y"}) as out:
        out.write_all(frames)


def read(name):
    with gpu_codec.open(name) as clip:
        return list(clip), clip.metadata, clip.packet(0).header


def test_a_smaller_copy_keeps_time_metadata_and_voxels(run):
    assert run("encode master.dpc -o copy.dpc -q 3")[0] == 0
    (old, _, old_header), (new, metadata, header) = read("master.dpc"), read("copy.dpc")
    assert [frame.timestamp for frame in new] == [0, 0.04, 0.085, 0.12]
    assert (metadata, new[3].metadata, header.fps) == ({"up": "y"}, {"slate": 3}, 25)
    assert header.lattice == old_header.lattice
    np.testing.assert_array_equal(*(np.unique(each[0].vertices, axis=0) for each in (old, new)))
    assert Path("copy.dpc").stat().st_size < Path("master.dpc").stat().st_size / 2


def test_options_still_apply(run):
    run("encode master.dpc -o copy.dpc --fps 30 --depth 8 --no-color")
    frames, _, header = read("copy.dpc")
    assert [frame.timestamp for frame in frames] == [0, 1 / 30, 0.085, 3 / 30]
    assert (header.lattice.depth, frames[0].colors) == (8, None)


@pytest.mark.parametrize("upsample", [1, 2, 7])
def test_another_upsample_interpolates_the_colors(run, upsample):
    frame = clips.sheet(upsample=3)
    shade = 20 + 230 * frame.vertices
    frame.colors = np.rint(gpu_codec.refine(shade, frame.faces, 3)).astype(np.uint8)
    with gpu_codec.open("ramp.dpc", "w", Settings(color_step=0.5)) as out:
        out.write(frame)
    run(f"encode ramp.dpc -o copy.dpc --upsample {upsample} --color-step 0.5")
    (copy,), _, _ = read("copy.dpc")
    wanted = gpu_codec.refine(20 + 230 * copy.vertices, copy.faces, upsample)
    assert np.abs(copy.colors - wanted).max() < 4


def test_tracking_keeps_time_and_metadata(run):
    assert run("encode master.dpc -o copy.dpc --track --depth 6")[0] == 0
    frames, _, _ = read("copy.dpc")
    assert [frame.timestamp for frame in frames] == [0, 0.04, 0.085, 0.12]
    assert frames[3].metadata == {"slate": 3}


def test_a_damaged_master_gives_no_copy(run):
    data = bytearray(Path("master.dpc").read_bytes())
    data[len(data) // 3] ^= 1
    Path("master.dpc").write_bytes(data)
    code, _, said = run("encode master.dpc -o copy.dpc")
    assert (code, "master.dpc, frame" in said, Path("copy.dpc").exists()) == (1, True, False)


def test_two_masters_are_sent_to_batch(run):
    assert "gpu-codec batch" in run("encode master.dpc master.dpc -o copy.dpc")[2]
