"""`compare` on whole streams, from Python and from the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest

import gpu_codec
from gpu_codec import Frame, Settings, SettingsError
from gpu_codec.cli import main
from gpu_codec.demo import demo_frames
from gpu_codec.formats import write_frame
from gpu_codec.metrics import LOSSLESS, METRICS, WrongSource, restore_order
from tests.metrics.test_by_hand import encoded

SMALL = {"depth": 6, "gof": 3}


@pytest.fixture(scope="module")
def frames():
    return list(demo_frames(4, rings=36, texture_size=32, upsample=3))


def stream(frames, **chosen):
    return encoded(frames, Settings(**SMALL | chosen))[0]


def as_points(frame):
    points = gpu_codec.refine(frame.vertices, frame.faces, frame.upsample)
    return Frame(points.reshape(-1, 3), None, frame.colors.reshape(-1, 3))


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as exit:
        main(list(map(str, arguments)))
    return exit.value.code, *capsys.readouterr()


@pytest.mark.parametrize("profile", ["main", "baseline"])
def test_restored_order_is_the_sources(frames, profile):
    vertices, faces = frames[0].vertices, frames[0].faces
    # Color follows position, so samples that share a voxel agree.
    source = Frame(
        vertices, faces, (128 + 190 * gpu_codec.refine(vertices, faces, 3)).astype(np.uint8)
    )
    packet = gpu_codec.Encoder(Settings(profile, depth=14, color_step=0.25)).encode(source)
    restored = restore_order(gpu_codec.Decoder().decode(packet), packet.permutation)
    assert np.array_equal(restored.faces, source.faces)
    assert np.abs(restored.vertices - source.vertices).max() < 1e-4
    assert np.abs(restored.colors.astype(int) - source.colors).max() <= 1


@pytest.mark.parametrize("profile", ["main", "baseline"])
def test_reordering_does_not_change_any_metric(frames, profile):
    free, kept = (
        gpu_codec.compare(frames, stream(frames, profile=profile, keep_order=keep, gof=1))
        for keep in (False, True)
    )
    for name in METRICS:
        assert free[name]["y"] == pytest.approx(kept[name]["y"], abs=1e-3)
    # Rounding to the middle of a voxel leaves a twelfth of its square on each axis.
    assert free["transform"]["geometry"] == pytest.approx(10 * np.log10(12 * 64**2), abs=0.5)


def test_chosen_frames_may_start_inside_a_group(frames):
    whole = gpu_codec.compare(frames, stream(frames))
    part = gpu_codec.compare(iter(frames[:3]), stream(frames), frames=slice(1, 3))
    assert part["per_frame"] == whole["per_frame"][1:3]
    worst = min(frame["matching"]["hausdorff"]["y"] for frame in whole["per_frame"])
    assert whole["matching"]["hausdorff"]["y"] == worst


@pytest.mark.parametrize("chosen", [
    {"motion_step": 64, "color_step": 512}, {"profile": "baseline", "motion_step": 16},
    {"bitrate": 60_000}, {"color_depth": 3},
    {"color_depth": 7, "color_step": 0.1, "motion_step": 0.01},
])  # fmt: skip
@pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")
def test_the_true_source_is_accepted_at_any_quality(frames, chosen):
    assert gpu_codec.compare(frames, stream(frames, **chosen), ["transform"])["frames"] == 4


def test_without_correspondence_matching_and_projection_stand_in(frames):
    points = [as_points(frame) for frame in frames]
    refitted = [Frame(f.vertices, f.faces[1:], f.colors[1:]) for f in frames]
    for source, coded, cause in (
        (points, points, "the source is a point cloud"),
        (points, frames, "the source is a point cloud"),
        (frames, points, "the stream is a point cloud"),
        (frames, refitted, "other triangles"),
    ):
        result = gpu_codec.compare(source, stream(coded), ["transform"])
        assert result["transform"] is result["triangle_cloud"] is None
        assert result["matching"]["geometry"] > 35 and result["projection"]["y"] > 15
        assert cause in result["notes"][0]


def test_a_tracked_stream_is_measured_even_if_it_keeps_every_vertex(frames):
    turned = [Frame(f.vertices, f.faces[::-1], f.colors[::-1]) for f in frames]
    for coded in stream(turned, keep_order=True), stream(gpu_codec.track(frames, 6)):
        result = gpu_codec.compare(frames, coded)
        assert result["matching"]["geometry"] > 35 and "--track" in result["notes"][0]


def changed(frame, vertices=None, colors=None):
    return Frame(
        frame.vertices if vertices is None else vertices,
        frame.faces,
        frame.colors if colors is None else colors,
    )


@pytest.mark.parametrize(("spoil", "message"), [
    (lambda f: f[:3], "has 3 frames"),
    (lambda f: iter(f[:3]), "fewer than 4"),
    (lambda f: iter(f + f), "more than 4"),
    (lambda f: f[1:] + f[:1], "frame 0 .* not the key frame's"),
    (lambda f: [changed(each, each.vertices * 1000) for each in f], "not the key frame's"),
    (lambda f: [f[0], changed(f[1], f[1].vertices + 0.2), *f[2:]], "frame 1 .* voxels from"),
    (lambda f: [changed(each, colors=255 - each.colors) for each in f], "its colors"),
    (lambda f: [Frame(each.vertices[:, ::-1]) for each in f], "another shape"),
    (lambda f: [Frame(each.vertices * 1e12) for each in f], "another shape"),
    (lambda f: [Frame(np.empty((0, 3)))] * 4, "empty"),
])  # fmt: skip
def test_another_source_is_refused(frames, spoil, message):
    with pytest.raises(WrongSource, match=message):
        gpu_codec.compare(spoil(frames), stream(frames), ["matching"])


def test_another_point_cloud_is_refused(frames):
    with pytest.raises(WrongSource, match="decoded voxels"):
        gpu_codec.compare([as_points(frames[1])], stream([as_points(frames[0])]))


def test_geometry_alone_has_no_color_figures(frames):
    result = gpu_codec.compare(frames, stream([Frame(f.vertices, f.faces) for f in frames]))
    assert list(result["triangle_cloud"]) == ["geometry"] and result["projection"] is None
    assert result["rate"]["color"]["bits"] == 0 and "stream has no color" in result["notes"][0]


def test_empty_frames_and_loose_vertices_are_measured(frames):
    empty = Frame(np.empty((0, 3)), np.empty((0, 3), int))
    loose = Frame(frames[0].vertices, np.empty((0, 3), int), np.empty((0, 3, 3), np.uint8))
    source = [frames[0], empty, loose]
    result = gpu_codec.compare(source, stream(source))
    assert [frame["matching"] is None for frame in result["per_frame"]] == [False, True, False]
    assert "matching covers the 2 of 3 frames that it applies to" in result["notes"]


def test_an_unknown_metric_is_named(frames):
    with pytest.raises(SettingsError, match="ssim"):
        gpu_codec.compare(frames, stream(frames), ["ssim"])


def test_a_lossless_result_is_valid_json(tmp_path, capsys):
    cells = np.random.default_rng(0).integers(0, 32, (200, 3)).astype(np.float32)
    write_frame(Frame(cells, None, np.full((200, 3), 128, np.uint8)), tmp_path / "cloud.ply")
    run(capsys, "encode", tmp_path / "cloud.ply", "-o", tmp_path / "a.dpc")
    code, out, _ = run(capsys, "compare", tmp_path / "cloud.ply", tmp_path / "a.dpc", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert code == 0 and result.keys() >= {*METRICS, "rate"}
    assert result["matching"]["geometry"] == result["projection"]["y"] == LOSSLESS
    assert "lossless" in run(capsys, "compare", tmp_path / "cloud.ply", tmp_path / "a.dpc")[1]


def test_the_table_is_cheap_by_default_and_json_is_complete(frames, tmp_path, capsys):
    source, take = tmp_path / "source", tmp_path / "a.dpc"
    source.mkdir()
    for number, frame in enumerate(frames[:2]):
        write_frame(frame, source / f"f{number}.obj")
    run(capsys, "encode", source, "-o", take, "--depth", 6)
    table = run(capsys, "compare", source, take, "--per-frame")[1]
    assert "triangle cloud" in table and "0 key" in table and "matching" not in table
    picked = run(capsys, "compare", source, take, "--metrics", "matching,triangle-cloud")[1]
    assert "Hausdorff" in picked and "transform" not in picked
    result = json.loads(run(capsys, "compare", source, take, "--json")[1])
    assert all(result[name]["y"] > 15 for name in METRICS)
    assert result == gpu_codec.compare(source, take)
    code, out, error = run(capsys, "compare", source / "f1.obj", take, "--frames", "0")
    assert (code, out) == (1, "") and "f1.obj is not the source of frame 0" in error


def test_a_transcoded_file_is_compared_with_the_one_it_came_from(frames, tmp_path, capsys):
    first, second = tmp_path / "a.dpc", tmp_path / "b.dpc"
    first.write_bytes(stream(frames).getvalue())
    run(capsys, "encode", first, "-o", second, "--upsample", 2)
    result = json.loads(run(capsys, "compare", first, second, "--json")[1])
    assert result["per_frame"][0]["transform"]["geometry"] == LOSSLESS
    assert 20 < result["triangle_cloud"]["y"] < 60


@pytest.mark.full
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("depth", [10, 12])
def test_a_real_frame_is_measured_in_under_two_gigabytes(capture, tmp_path, depth):
    frame = gpu_codec.read_frames(capture("liam"), 6)[0]
    with gpu_codec.open(tmp_path / "a.dpc", "w", Settings(depth=depth)) as out:
        lattice = out.write(frame).header.lattice
    # liam was once quantized, so its distance from the voxels' middles is not quite the usual 1/12.
    off_middle = (frame.vertices - np.array(lattice.origin)) / lattice.voxel_size % 1 - 0.5
    script = (
        "import sys, gpu_codec; result = gpu_codec.compare(*sys.argv[1:], frames=slice(1));"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0];"
        "print(result['transform']['geometry'], peak)"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, capture("liam"), tmp_path / "a.dpc"]
    )
    decibels, kibibytes = map(float, printed.split())
    assert decibels == pytest.approx(10 * np.log10(4**depth / np.mean(off_middle**2)), abs=0.1)
    assert kibibytes * 1024 < 2e9
