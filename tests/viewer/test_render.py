"""The renderer, and `gpu-codec render`."""

import numpy as np
import pytest
from PIL import Image

import gpu_codec
from gpu_codec import Frame, SettingsError
from gpu_codec.viewer import View, raster, render
from tests.metrics.test_compare import run
from tests.viewer.scenes import (
    BLUE,
    GREEN,
    HALVES,
    RED,
    SQUARE,
    ball,
    covered,
    middle,
    squares,
    where,
    write_clip,
)


@pytest.mark.parametrize(("azimuth", "nearest"), [(0, GREEN), (180, RED)])
def test_the_nearer_face_hides_the_other(azimuth, nearest):
    frame = squares((RED, 0), (GREEN, [0, 0, 1]), (BLUE, [0, 0, 0.5]))
    picture = np.asarray(render(frame, View(54, azimuth)))
    assert where(picture[3:-3, 3:-3], nearest).all() and not covered(picture[0]).any()


@pytest.mark.parametrize("up", ["x", "y", "z", "-x", "-y", "-z"])
def test_the_up_axis_is_at_the_top(up):
    points = ball(2000)
    is_upper = points[:, "xyz".index(up[-1])] * (-1 if "-" in up else 1) > 0
    frame = Frame(points, None, np.where(is_upper[:, None], RED, BLUE).astype(np.uint8))
    picture = np.asarray(render(frame, View(60, up=up)))
    assert where(picture[15, 30], RED) and where(picture[45, 30], BLUE)
    assert where(middle(render(frame, View(60, up=up, elevation=90))), RED)


def test_the_front_view_is_not_mirrored_and_zooms_where_asked():
    frame = squares((RED, 0), (GREEN, [1, 0, 0]))
    picture = np.asarray(render(frame, View(108)))
    assert picture.shape == (58, 108, 3)
    assert where(picture[29, 25], RED) and where(picture[29, 80], GREEN)
    assert where(render(frame, View(20, zoom=8, center=(0.75, 0.5))), GREEN).all()


def test_color_is_linear_between_samples():
    places = gpu_codec.refine(SQUARE, HALVES, 3)
    picture = np.asarray(render(Frame(SQUARE, HALVES, (255 * places).astype(np.uint8)), View(108)))
    y, x = (np.mgrid[2:98, 2:98] + 0.5) * 2.55
    assert np.abs(picture[6:-6, 6:-6] - np.dstack([x, 255 - y, 0 * x])).max() <= 2


def test_no_pixel_falls_between_faces(monkeypatch):
    monkeypatch.setattr(raster, "BATCH", 50)
    vertices = np.mgrid[:12, :12, :1].reshape(3, -1).T.astype(float)
    vertices += np.random.default_rng(0).uniform(-0.3, 0.3, vertices.shape)
    first = np.arange(144).reshape(12, 12)[:-1, :-1].reshape(-1, 1, 1)
    faces = (first + np.array([[0, 12, 13], [0, 13, 1]])).reshape(-1, 3)
    frame = Frame(vertices, faces, np.zeros((len(faces), 3, 3), np.uint8))
    assert not np.asarray(render(frame, View(200)))[25:-25, 25:-25].any()


def test_a_bare_cloud_is_closed_and_lit_from_the_upper_left():
    picture = np.asarray(render(Frame(ball()), View(200)))
    assert covered(picture[40:-40, 40:-40]).all()
    assert picture[60, 60, 0] > picture[140, 140, 0] + 40


def test_a_face_that_has_collapsed_to_a_line_still_shows():
    line = Frame([[0, 0, 0], [1, 0, 0]], [[0, 1, 0]], np.full((1, 66, 3), RED, np.uint8))
    assert covered(render(line, View(100))).any(axis=0).sum() >= 22


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_change_the_picture(scale, offset):
    frame = squares((RED, 0), (GREEN, [0.5, 0.5, 1]))
    moved = Frame(frame.vertices * scale + offset, frame.faces, frame.colors)
    assert np.array_equal(render(moved, View(64)), render(frame, View(64)))


@pytest.mark.parametrize("faces", [None, np.empty((0, 3), int)])
def test_an_empty_frame_is_all_background(faces):
    assert not covered(render(Frame(np.empty((0, 3)), faces), View(16))).any()


@pytest.mark.parametrize(
    "bad", [{"size": 0}, {"up": "w"}, {"zoom": np.nan}, {"center": (2, 0)}, {"azimuth": np.inf}]
)
def test_a_bad_view_is_named(bad):
    with pytest.raises(SettingsError, match=next(iter(bad))):
        View(**bad)


@pytest.fixture
def take(tmp_path):
    frames = [squares((color, [x, 0, 0])) for x, color in enumerate([RED, GREEN, BLUE])]
    return write_clip(tmp_path / "take.dpc", frames)


def test_a_png_shows_the_chosen_frame(take, tmp_path, capsys):
    options = "--frame", -1, "--size", "80x40", "--background", "black"
    assert run(capsys, "render", take, "-o", tmp_path / "a.png", *options)[0] == 0
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.size == (80, 40) and picture.getpixel((0, 0)) == (0, 0, 0)
        assert where(middle(picture), BLUE)


def test_a_gif_keeps_time_and_holds_a_moving_subject(take, tmp_path, capsys):
    assert run(capsys, "render", take, "-o", tmp_path / "a.gif", "--size", 90)[0] == 0
    milliseconds = 0
    with Image.open(tmp_path / "a.gif") as movie:
        for number, color in enumerate([RED, GREEN, BLUE]):
            movie.seek(number)
            columns = np.nonzero(where(movie.convert("RGB"), color))[1]
            assert columns.mean() == pytest.approx(44.5 + 27.8 * (number - 1), abs=1.5)
            milliseconds += movie.info["duration"]
    assert milliseconds == 100


@pytest.mark.parametrize(("name", "options", "message"), [
    ("a.jpg", [], "must end in .png or .gif"),
    ("a.png", ["--frames", "0:2"], "holds one frame"),
    ("a.png", ["--frame", "9"], "3 frames"),
    ("a.png", ["--size", "big"], "not a size"),
    ("a.png", ["--background", "nope"], "not a color"),
    ("old.png", [], "--force"),
])  # fmt: skip
def test_a_refused_command_writes_nothing(take, tmp_path, capsys, name, options, message):
    (tmp_path / "old.png").write_text("mine")
    code, _, error = run(capsys, "render", take, "-o", tmp_path / name, *options)
    assert code and message in error
    assert {path.name for path in tmp_path.iterdir()} == {"take.dpc", "old.png"}
    assert (tmp_path / "old.png").read_text() == "mine"
