"""Point clouds through the encoder and the decoder."""

import numpy as np
import pytest

from gpu_codec import CodecWarning, Encoder, Frame, Settings
from tests import clips


def rows(*arrays):
    return sorted(map(tuple, np.hstack(arrays).tolist()))


def voxel_cloud(low=-300):
    points = np.unique(np.rint(clips.cloud(3000).vertices * 40), axis=0) + low
    return Frame(points, None, (points * [3, 2, 1] % 256).astype(np.uint8))


@pytest.mark.parametrize("profile", ["main", "baseline"])
def test_a_cloud_of_integers_comes_back_exactly(profile, backend):
    frames = [voxel_cloud(), voxel_cloud(5000)]
    encoder = Encoder(Settings(profile, color_step=0.05), backend)
    decoded = clips.decode(map(encoder.encode, frames), backend)
    assert encoder.lattice.is_integer
    for source, frame in zip(frames, decoded, strict=True):
        assert frame.faces is None
        assert rows(frame.vertices, frame.colors) == rows(source.vertices, source.colors)


def test_a_depth_overrides_the_integer_grid():
    encoder = Encoder(Settings(depth=4), "native")
    assert len(clips.decode([encoder.encode(voxel_cloud())])[0].vertices) < 1000
    assert not encoder.lattice.is_integer


def test_frames_off_the_integer_grid_are_rounded_with_one_warning():
    first = voxel_cloud()
    later = Frame(first.vertices + np.array([0.4, -0.4, 0.6]))
    with pytest.warns(CodecWarning, match="rounded") as caught:
        decoded = clips.decode(clips.encode([first, later, later]))
    assert len(caught) == 1
    assert rows(decoded[2].vertices) == rows(np.rint(later.vertices))


def test_points_in_one_voxel_are_averaged_and_counted(backend):
    frame = Frame(
        [[0.1, 0.1, 0.1], [0.2, 0.2, 0.2], [0.9, 0.9, 0.9]],
        None,
        np.array([[10] * 3, [50] * 3, [200] * 3], np.uint8),
    )
    encoder = Encoder(Settings(depth=1, color_step=0.1, bounds=clips.UNIT_CUBE), backend)
    (decoded,) = clips.decode([encoder.encode(frame)], backend)
    assert rows(decoded.vertices, decoded.colors) == [
        (0.25, 0.25, 0.25, 30, 30, 30),
        (0.75, 0.75, 0.75, 200, 200, 200),
    ]
    assert encoder.merged_points == 1


def test_points_that_are_not_finite_are_dropped_with_one_warning(backend):
    clean = clips.cloud()
    holes = np.array([[np.nan, 0, 0], [0, np.inf, 0]], np.float32)
    dirty = Frame(
        np.vstack([holes, clean.vertices]), None, np.vstack([clean.colors[:2], clean.colors])
    )
    with pytest.warns(CodecWarning, match="dropped 2 points") as caught:
        packets = clips.encode([dirty, dirty, Frame(holes)], None, backend)
    assert len(caught) == 1
    assert list(map(bytes, packets[:2])) == list(map(bytes, clips.encode([clean, clean])))
    assert len(clips.decode(packets)[2].vertices) == 0
