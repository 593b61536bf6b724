"""The player as a user sees it: pixels of the page in Chromium."""

from contextlib import ExitStack

import numpy as np
import pytest

import gpu_codec
from gpu_codec import Frame
from gpu_codec.demo import demo_frames
from gpu_codec.viewer import View, render
from tests.viewer.browser import CHROMIUM, Browser
from tests.viewer.scenes import (
    BLUE,
    GREEN,
    HALVES,
    RED,
    SQUARE,
    ball,
    covered,
    middle,
    serving,
    squares,
    where,
    write_clip,
)

pytestmark = [
    pytest.mark.full,
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH"),
]

STAGE, SOURCE = "section:last-of-type canvas", "section canvas"
COLORS = [RED, GREEN, BLUE]
FLASHES = [squares((color, 0)) for color in COLORS]
TWO_SIDED = squares((RED, 0), (GREEN, [0, 0, 0.2]))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("chromium"))
    yield browser
    browser.close()


@pytest.fixture
def show(page, tmp_path):
    """Encode frames, or take a file, and open it. The page may log no error."""
    with ExitStack() as stack:

        def show(frames, source=None, name="take.dpc", density=1, **chosen):
            path = frames
            if isinstance(frames, list):
                path = write_clip(tmp_path / name, frames, **chosen)
            page.open(stack.enter_context(serving(path, source, name)).url, density=density)
            return path

        page.problems.clear()
        yield show
        page.open("about:blank")
        assert not page.problems


def cropped(picture):
    rows, columns = np.nonzero(covered(picture))
    return picture[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def gap_to_renderer(picture, frame):
    """The mean difference in levels, with both pictures cut to the subject's height."""
    height, width, _ = picture.shape
    # The page leaves 4 % of the picture above and below; the renderer leaves 4 % of the subject.
    expected = np.asarray(render(frame, View((width, height), zoom=0.92 * 1.08)), int)
    return np.abs(picture - expected)[covered(expected)].mean()


@pytest.mark.parametrize("kind", ["colored faces", "bare faces", "colored points", "bare points"])
def test_each_kind_of_clip_looks_as_the_renderer_draws_it(page, show, kind):
    frame = next(demo_frames(1, rings=90, texture_size=64, upsample=4))
    if "points" in kind:
        frame = Frame(ball(), None, (127 + 120 * ball()).astype(np.uint8))
    if "bare" in kind:
        frame = Frame(frame.vertices, frame.faces)
    with gpu_codec.open(show([frame], depth=10)) as clip:
        assert gap_to_renderer(page.pixels(STAGE), clip[0]) < 4


def test_samples_are_interpolated_as_the_renderer_does(page, show):
    colors = np.random.default_rng(0).integers(0, 256, (2, 15, 3), np.uint8)
    with gpu_codec.open(show([Frame(SQUARE, HALVES, colors)], density=2)) as clip:
        assert gap_to_renderer(page.pixels(STAGE), clip[0]) < 1.5


@pytest.mark.parametrize(
    ("wrap", "expected"), [("repeat", RED), ("mirror", GREEN), ("clamp", GREEN)]
)
def test_the_source_shows_its_texture(page, show, wrap, expected):
    image = np.array([[RED, GREEN], [BLUE, BLUE]], np.uint8).repeat(8, axis=0).repeat(8, axis=1)
    source = Frame.from_texture(SQUARE, HALVES, SQUARE[:, :2] * [2, 1], image, None, 1, wrap=wrap)
    show([source], [source])
    picture = cropped(page.pixels(SOURCE))
    eighth = len(picture) // 8
    assert where(picture[eighth, eighth], RED) and where(picture[-eighth, eighth], BLUE)
    assert where(picture[eighth, 5 * eighth], expected)


def test_stepping_and_scrubbing_show_the_frame_they_name(page, show):
    show(FLASHES)
    for act, index in (
        (lambda: page.press("ArrowRight"), 1),
        (lambda: page.click("#forward"), 2),
        (lambda: page.press("Home"), 0),
        (lambda: page.click("#back"), 2),
        (lambda: page.drag("#timeline", (250, 0), at=(0.1, 0.5)), 1),
    ):
        act()
        assert where(middle(page.pixels(STAGE)), COLORS[index])
        assert page.text("#position").startswith(f"Frame {index} / 2")


def test_playing_loops_and_pausing_holds(page, show):
    show(FLASHES, fps=3)
    page.click("#play")
    for index in 1, 2, 0:
        page.wait_for(f"document.getElementById('timeline').ariaValueNow == {index}")
    page.press(" ")
    assert page.text("#play") == "Play"
    held = page.text("#position")
    page.evaluate("new Promise((done) => setTimeout(done, 500))")
    assert page.text("#position") == held
    assert where(middle(page.pixels(STAGE)), COLORS[int(held.split()[1])])


def test_either_pane_steers_both_cameras(page, show):
    show([TWO_SIDED], [squares((BLUE, 0), (RED, [0, 0, 0.2]))])
    assert where(middle(page.pixels(SOURCE)), RED) and where(middle(page.pixels(STAGE)), GREEN)
    side = len(cropped(page.pixels(STAGE)))
    page.scroll(STAGE, 300)
    page.drag(SOURCE, (393, 0), at=(0.1, 0.5))  # half a turn
    for pane, color in (SOURCE, BLUE), (STAGE, RED):
        picture = page.pixels(pane)
        assert where(middle(picture), color)
        assert len(cropped(picture)) == pytest.approx(side / 2, abs=2)
    page.drag(STAGE, (40, 0), shift=True)
    assert np.nonzero(covered(page.pixels(SOURCE)))[1].mean() == pytest.approx(200, abs=2)
    page.press("f")
    assert len(cropped(page.pixels(STAGE))) == pytest.approx(side, abs=2)


def test_wireframe_draws_edges_and_shape_hides_color(page, show):
    show(FLASHES[:1])
    plain = where(cropped(page.pixels(STAGE)), RED)[5:-5, 5:-5]
    page.click("#wireframe")
    wired = where(cropped(page.pixels(STAGE)), RED)[5:-5, 5:-5]
    rows, columns = np.nonzero(~wired)
    assert plain.all() and len(rows) >= len(wired)
    assert np.abs(rows + columns - len(wired)).max() <= 4  # the diagonal alone
    page.press("s")
    picture = page.pixels(STAGE)
    assert covered(picture).sum() > plain.size and not where(picture, RED).any()


def test_the_graph_shows_bits_and_marks_key_frames(page, show):
    path = show(list(demo_frames(6, rings=36, texture_size=32, upsample=3)), gof=4, color_step=8)
    graph = page.pixels("#graph")
    columns = graph[:, ((np.arange(6) + 0.5) * graph.shape[1] / 6).astype(int)]
    heights = (where(columns, (230, 159, 0)) | where(columns, (0, 114, 178))).sum(axis=0)
    with gpu_codec.open(path) as clip:
        sizes = np.array([len(packet) for packet in clip.packets()])
    assert heights == pytest.approx(sizes / sizes.max() * heights.max(), abs=1.5)
    assert np.flatnonzero(where(columns[4], (29, 35, 43))).tolist() == [0, 4]


def test_empty_collapsed_and_far_frames_display(page, show):
    far = np.array([1e9, 0, 0])
    line = Frame(SQUARE[:2] + far, [[0, 1, 0]], np.full((1, 66, 3), BLUE, np.uint8))
    show([Frame(np.empty((0, 3))), squares((RED, far)), line])
    assert not covered(page.pixels(STAGE)).any()
    page.press("ArrowRight")
    assert where(page.pixels(STAGE), RED).mean() > 0.3
    page.press("ArrowRight")
    assert where(page.pixels(STAGE), BLUE).any(axis=0).sum() >= 11


def test_a_damaged_frame_is_named_and_the_rest_play(page, show, tmp_path):
    path = write_clip(tmp_path / "take.dpc", FLASHES, gof=1)
    with gpu_codec.open(path) as clip:
        packet = bytes(clip.packet(1))
    path.write_bytes(path.read_bytes().replace(packet, packet[:-1] + bytes([packet[-1] ^ 1])))
    show(path)
    page.press("ArrowRight")
    assert not where(page.pixels(STAGE), RED).any() and "frame 1" in page.text(".message")
    page.press("ArrowRight")
    assert where(middle(page.pixels(STAGE)), BLUE) and not page.text(".message")
    assert "422" in page.problems.pop()


def test_file_names_are_shown_as_text(page, show):
    name = "<img src=x><b>é&amp;.dpc"
    show(FLASHES[:1], FLASHES[:1], name)
    assert page.text(".name") == f"Source: {name}" and name in page.evaluate("document.title")
    assert page.evaluate("document.images.length") == 0


def test_a_real_capture_looks_like_its_source(page, show, capture):
    source = gpu_codec.read_frames(capture("liam"))[:2]
    show(list(source), source, depth=10, color_step=16)
    page.press("End")
    before, after = page.pixels(SOURCE), page.pixels(STAGE)
    assert 0.05 < covered(after).mean() < 0.5
    assert np.abs(before - after)[covered(before)].mean() < 4
