"""Streams must not grow, and `baseline` must stay the paper's codec."""

import numpy as np
import pytest

from bench import clips as measures
from bench import compression
from gpu_codec import Frame, Settings
from gpu_codec.demo import demo_frames
from tests import clips

# Bytes of geometry and of color, and the color's error. Lower them when the encoder improves.
GENERATED = {
    ("mesh", "main"): (7800, 28047, 6.6),
    ("mesh", "baseline"): (32574, 55862, 6.15),
    ("cloud", "main"): (9242, 14293, 9.13),
    ("cloud", "baseline"): (17040, 26161, 6.2),
}


def generated(kind):
    frames = [frame.to_host() for frame in demo_frames(8, 120, 256, 5)]
    if kind == "cloud":
        frame = Frame((frames[0].vertices + 1) / 8, frames[0].faces, frames[0].colors)
        return [measures.voxel_cloud(frame)]
    return frames


@pytest.mark.parametrize(("kind", "profile"), GENERATED)
def test_a_generated_clip_grows_neither_in_size_nor_in_error(kind, profile):
    frames = generated(kind)
    packets = clips.encode(frames, Settings(profile))
    sizes = [sum(packet.sizes[part] for packet in packets) for part in ("geometry", "color")]
    decoded = clips.decode(packets)[-1]
    if kind == "cloud":
        error = np.sqrt(np.mean((frames[0].colors - decoded.colors.astype(float)) ** 2))
    else:
        error = clips.color_error(frames[-1], packets[-1], decoded)
    # The margin is for the clip itself, whose sines differ in their last bit between machines.
    assert (np.array([*sizes, error]) <= 1.005 * np.array(GENERATED[kind, profile])).all(), (
        sizes,
        error,
    )


@pytest.mark.full
@pytest.mark.parametrize(("name", "part"), compression.PAPER)
def test_baseline_gives_the_papers_rates_and_psnr(capture, name, part):
    for (rate, psnr), (wanted_rate, wanted_psnr) in compression.baseline_and_paper(
        name, part
    ).values():
        assert rate == pytest.approx(wanted_rate, rel=0.03)
        assert psnr == pytest.approx(wanted_psnr, abs=0.15)
