import numpy as np
import pytest

import gpu_codec
from gpu_codec import CodecWarning, Frame, FrameError, SettingsError
from gpu_codec.demo import demo_frames
from tests import clips
from tests.tracking.shapes import ball, distances, fits, paint, plate, spun, surface, tracked

POINTS = ball((31, 20, 12), 6000)
CLOUDS = [Frame(spun(POINTS, 0.05 * time), None, paint(POINTS)) for time in range(2)]


def assert_same(frames, others):
    for frame, other in zip(frames, others, strict=True):
        for name in "vertices", "faces", "colors":
            np.testing.assert_array_equal(getattr(frame, name), getattr(other, name))


def test_a_frame_comes_out_before_the_next_is_asked_for():
    def rig():
        yield CLOUDS[0]
        raise AssertionError("looked ahead")

    assert len(next(gpu_codec.track(rig(), 6)).faces)


def test_time_and_metadata_pass_through():
    given = [Frame(POINTS[:count], timestamp=count / 7, metadata={"n": count}) for count in (0, 99)]
    assert [(f.timestamp, f.metadata) for f in tracked(given)] == [
        (0, {"n": 0}),
        (99 / 7, {"n": 99}),
    ]


@pytest.mark.parametrize("given", [CLOUDS, list(demo_frames(2, 36, 64))], ids=["clouds", "meshes"])
def test_threads_change_nothing(given):
    assert_same(tracked(given, threads=1), tracked(given, threads=5))


def test_a_shuffle_changes_nothing():
    order = np.random.default_rng(0).permutation(len(POINTS))
    shuffled = [Frame(each.vertices[order], None, each.colors[order]) for each in CLOUDS]
    assert_same(tracked(shuffled), tracked(CLOUDS))


def test_device_arrays_give_the_same_frames(cupy):
    mesh = next(demo_frames(1, 36, 64, 3))
    uvs, uv_faces, image = map(cupy.asarray, mesh.texture[:3])
    vertices, faces = cupy.asarray(mesh.vertices), cupy.asarray(mesh.faces)
    textured = Frame.from_texture(vertices, faces, uvs, image, uv_faces, 3)
    sampled = Frame(vertices, faces, cupy.asarray(mesh.colors))
    cloud = Frame(cupy.asarray(POINTS), None, cupy.asarray(paint(POINTS)))
    assert_same(tracked([textured, sampled]), tracked([mesh, mesh.to_host()]))
    assert_same(tracked([cloud]), tracked(CLOUDS[:1]))


def test_a_caller_may_overwrite_what_it_gave_and_got():
    def rig():
        for cloud in CLOUDS:
            points = cloud.vertices.copy()
            yield Frame(points, None, cloud.colors)
            points[:] = 0

    frames = gpu_codec.track(rig(), 6)
    first = next(frames)
    first.vertices[:], first.faces[:] = 0, 0
    assert_same(list(frames), tracked(CLOUDS)[1:])


def test_empty_frames_stay_empty_and_tracking_goes_on():
    no_points = Frame(np.empty((0, 3)), None, np.empty((0, 3), np.uint8))
    no_faces = Frame(np.empty((0, 3)), np.empty((0, 3), int))
    frames = tracked([no_points, CLOUDS[0], no_faces, CLOUDS[1]])
    assert_same(frames[1::2], tracked(CLOUDS))
    assert [len(each.vertices) > 0 for each in clips.decode(clips.encode(frames))] == [0, 1, 0, 1]


def test_points_that_are_not_finite_are_dropped_with_one_warning():
    bad = np.array([[np.nan, 0, 0], [0, np.inf, 0]])
    given = [
        Frame(
            np.concatenate([bad, each.vertices]),
            None,
            np.concatenate([each.colors[:2], each.colors]),
        )
        for each in CLOUDS
    ]
    with pytest.warns(CodecWarning, match="dropped 2 points") as said:
        frames = tracked([*given, Frame(bad)])
    assert len(said) == 1
    assert_same(frames[:2], tracked(CLOUDS))
    assert not len(frames[2].vertices)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 20, 100])
def test_tiny_clouds_keep_every_point(count):
    clouds = np.random.default_rng(count).random((3, count, 3))
    for points, frame in zip(clouds, tracked(clouds, depth=10), strict=True):
        assert distances(points, surface(frame)).max() < 0.01
        assert distances(frame.vertices, points).max() < 0.01


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 4e9)])
def test_units_and_origin_do_not_matter(scale, shift):
    frames = tracked([each.vertices * scale + shift for each in CLOUDS])
    assert fits(frames) == [0]
    assert distances(CLOUDS[1].vertices, (surface(frames[1]) - shift) / scale).max() < 1.5


def test_a_scene_may_jump_grow_and_change_its_kind():
    given = [plate(), plate() + 1e7, plate() * 1e5, np.full((50, 3), 7), clips.sheet(), plate()]
    for source, frame in zip(given, tracked(given), strict=True):
        points = getattr(source, "vertices", source)
        assert distances(points, surface(frame)).max() <= max(np.ptp(points, axis=0).max() / 20, 3)
        assert frame.has_colors == isinstance(source, Frame)


@pytest.mark.filterwarnings("ignore:the scene has outgrown")
@pytest.mark.parametrize("seed", range(1, 16))
def test_soups_and_noise_are_tracked_and_encoded(seed):
    given, settings = clips.random_clip(seed)
    frames = tracked(given[:2], depth=min(settings.lattice_depth, 6), upsample=2)
    for source, frame in zip(given, clips.decode(clips.encode(frames)), strict=False):
        points = source.vertices if source.faces is None else surface(source, 2)
        grain = max(np.ptp(points, axis=0).max() / 64, 1e-3)
        assert distances(points, surface(frame, 8)).max() < 5 * grain


@pytest.mark.parametrize(
    "options",
    [
        {"depth": 0},
        {"tolerance": 0},
        {"tolerance": np.nan},
        {"tolerance": "1"},
        {"upsample": 65},
        {"threads": 0},
    ],
)
def test_a_bad_argument_is_named_before_any_frame_is_read(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        gpu_codec.track([], **options)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (POINTS, "frame 1 is a ndarray"),
        (Frame(POINTS[:3], [[0, 1, 3]]), r"frame 1: faces\[0\] has an index out of range"),
        (Frame([[0, 0, np.nan]], [[0, 0, 0]]), r"frame 1: vertices\[0\] is NaN"),
        (Frame([[-1e308, 0, 0], [1e308, 0, 0]]), "frame 1: the vertices span inf"),
    ],
)
def test_a_bad_frame_is_named(bad, message):
    with pytest.raises(FrameError, match=message):
        list(gpu_codec.track([Frame(POINTS[:9]), bad]))
