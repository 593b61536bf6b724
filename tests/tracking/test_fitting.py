import numpy as np
import pytest

from gpu_codec import CodecWarning, Frame, refine
from tests import clips
from tests.tracking.shapes import ball, distances, paint, plate, rms, surface, tracked


def sides(frame):
    return frame.faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)


@pytest.mark.parametrize(
    "points", [ball(), 31 * clips.cloud(15_000).vertices], ids=["even", "random"]
)
def test_a_ball_becomes_a_few_faces_that_are_closed_and_face_outward(points):
    (frame,) = tracked([points])
    assert len(frame.vertices) < len(points) / 30
    assert rms(np.linalg.norm(surface(frame), axis=1) - 31) < 0.3
    assert {*map(tuple, sides(frame))} == {*map(tuple, sides(frame)[:, ::-1])}
    assert (np.linalg.det(frame.vertices[frame.faces]) > 0).all()


def test_a_ragged_border_and_a_hole_survive():
    points = plate(128)
    x, y, _ = (points - 64).T
    radius = np.hypot(x, y)
    points = points[(radius > 8) & (radius < 52 + 10 * np.sin(9 * np.arctan2(y, x)))]
    (frame,) = tracked([points], depth=7)
    assert distances(points, surface(frame)).max() < 3
    assert distances(surface(frame), points).max() < 2.5


def test_a_wire_and_stray_points_survive_and_are_joined_to_nothing():
    wire = np.linspace([10, 10, 0], [40, 50, 40], 70)
    strays = np.array([[5.0, 60, 30], [60, 3, 9], [60, 30, -20]])
    points = np.concatenate([plate(), wire, strays])
    (frame,) = tracked([Frame(points, None, paint(points))])
    assert distances(wire, surface(frame)).mean() < 0.5
    assert distances(strays, surface(frame)).max() < 0.01
    assert distances(surface(frame), points).max() < 2.5
    samples = surface(frame, frame.upsample)
    for stray, color in zip(strays, paint(strays), strict=True):
        assert (frame.colors.reshape(-1, 3)[distances(samples, [stray]) < 1] == color).all()


def test_close_sheets_stay_apart():
    (frame,) = tracked([np.concatenate([plate(), plate() + np.array([0, 0, 4])])])
    heights = surface(frame)[:, 2]
    assert np.minimum(abs(heights), abs(heights - 4)).max() < 0.2


def test_each_sample_has_the_color_of_the_nearest_point():
    points = ball()
    numbers = np.arange(len(points))
    colors = np.stack([numbers % 256, numbers // 256, numbers * 0], axis=1).astype(np.uint8)
    (frame,) = tracked([Frame(points, None, colors)], upsample=5)
    samples, taken = surface(frame, 5), frame.colors.reshape(-1, 3) @ [1, 256, 0]
    gaps = np.linalg.norm(points[taken] - samples, axis=1)
    np.testing.assert_allclose(gaps, distances(samples, points), atol=1e-3)


@pytest.mark.parametrize("kind", ["textured", "sampled", "bare"])
def test_two_huge_faces_keep_their_outline_and_their_picture(kind):
    corners = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])
    row, column = np.mgrid[:256, :256]
    image = np.stack([column, 255 - row, row * 0], axis=2).astype(np.uint8)
    given = Frame.from_texture(corners, [[0, 1, 2], [1, 3, 2]], corners[:, :2], image, wrap="clamp")
    given = {"textured": given, "sampled": given.to_host(), "bare": Frame(corners, given.faces)}[
        kind
    ]
    (frame,) = tracked([given], depth=7)
    assert distances(corners, frame.vertices).max() < 1 / 128
    assert abs(surface(frame) - [0.5, 0.5, 0]).max() < 0.5 + 1 / 128
    if kind == "bare":
        assert frame.colors is None
    else:
        wanted = 256 * refine(frame.vertices, frame.faces, frame.upsample) - 0.5
        np.testing.assert_allclose(frame.colors[..., :2], wanted[..., :2], atol=1.5)


def test_collapsed_faces_of_a_mesh_survive():
    vertices = np.array([[0.0, 0, 0], [64, 0, 0], [0, 64, 0], [9, 9, 9], [50, 50, 50], [0, 0, 60]])
    given = Frame(vertices, [[0, 1, 2], [3, 4, 4], [5, 5, 5]])
    (frame,) = tracked([given])
    assert distances(surface(given), surface(frame)).max() < 3.5
    assert distances(surface(frame), surface(given, 100)).max() < 1


@pytest.mark.parametrize("tolerance", [0.1, 0.5, 2])
def test_a_fit_is_within_the_tolerance_and_no_finer_than_it_needs(tolerance):
    (frame,) = tracked([ball()], tolerance=tolerance)
    error = rms(np.linalg.norm(surface(frame), axis=1) - 31) / (62 / 64)
    assert tolerance / 10 < error < tolerance


def test_a_tolerance_that_no_fit_meets_is_said_once():
    noise = np.random.default_rng(0).random((17 * 17, 3))
    with pytest.warns(CodecWarning, match="even a new fit .* tolerance of 0.001") as said:
        tracked([plate(17) + noise] * 2, tolerance=0.001)
    assert len(said) == 1


def test_noise_is_smoothed_and_not_triangulated():
    points = ball((200, 200, 200), 150_000)
    points = points[points[:, 2] > 100]
    points += np.random.default_rng(0).normal(0, 0.6, points.shape)
    (frame,) = tracked([points], depth=10)
    assert len(frame.vertices) < len(points) / 30
    assert rms(np.linalg.norm(surface(frame, 6), axis=1) - 200) < 0.4
