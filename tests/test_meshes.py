"""Triangle clouds through the encoder and the decoder."""

import numpy as np
import pytest

from gpu_codec import CodecWarning, Encoder, Frame, FrameError, Settings, SettingsError
from tests import clips

profiles = pytest.mark.parametrize("profile", ["main", "baseline"])


def keyframes(packets):
    return [number for number, packet in enumerate(packets) if packet.keyframe]


def moved(frame, by):
    return Frame(frame.vertices + by, frame.faces, frame.colors)


@profiles
def test_a_clip_comes_back_close_in_the_users_units(profile, backend):
    frames = [
        Frame(frame.vertices * 1000 + 50, frame.faces, frame.colors) for frame in clips.knot()
    ]
    packets = clips.encode(frames, Settings(profile, color_step=4), backend)
    voxel = np.ptp(frames[0].vertices, axis=0).max() / 1024
    assert keyframes(packets) == [0]
    for source, packet, decoded in zip(
        frames, packets, clips.decode(packets, backend), strict=True
    ):
        assert decoded.vertices.dtype == np.float32
        assert (
            clips.vertex_error(source, packet, decoded) < (0.501 if packet.keyframe else 2) * voxel
        )
        # Samples that meet at the texture's seam differ, and share a voxel: that alone gives 4.1.
        assert clips.color_error(source, packet, decoded) < 5
        assert sum(packet.sizes.values()) == len(bytes(packet))


@pytest.mark.parametrize("seed", [seed for seed in range(48) if seed % 5 != 4])
def test_every_face_survives_with_its_winding(seed):
    frames, settings = clips.random_clip(seed)
    packets = clips.encode(frames, settings)
    for source, packet, decoded in zip(frames, packets, clips.decode(packets), strict=True):
        vertices, faces, turns = packet.permutation
        assert sorted(vertices) == list(range(len(source.vertices)))
        assert sorted(faces) == list(range(len(source.faces)))
        corners = (turns[:, None] + np.arange(3)) % 3
        np.testing.assert_array_equal(
            vertices[decoded.faces], source.faces[faces[:, None], corners]
        )


@profiles
def test_keep_order_returns_the_order_given(profile):
    frames = clips.knot(2)
    packets = clips.encode(frames, Settings(profile, keep_order=True, color_step=2))
    for source, decoded in zip(frames, clips.decode(packets), strict=True):
        np.testing.assert_array_equal(decoded.faces, source.faces)
        np.testing.assert_allclose(decoded.vertices, source.vertices, atol=3e-3)
        assert np.abs(decoded.colors.astype(int) - source.colors).mean() < 1.5


def test_key_frames_keep_to_their_grid():
    first, other = clips.sheet(), clips.sheet()
    other.faces = other.faces[::-1]
    assert keyframes(clips.encode([first] * 3 + [other] * 7, Settings(gof=4))) == [0, 3, 4, 8]


def test_a_change_of_u_or_of_kind_starts_a_group():
    plain = Frame(clips.sheet().vertices, clips.sheet().faces)
    frames = [clips.sheet(), clips.sheet(upsample=3), plain, plain, clips.cloud(), plain]
    packets = clips.encode(frames)
    assert keyframes(packets) == [0, 1, 2, 4, 5]
    assert [frame.upsample for frame in clips.decode(packets)] == [2, 3, None, None, None, None]


def test_an_encoder_can_start_at_any_group():
    frames, settings = clips.knot(8), Settings(gof=4)
    whole = Encoder(settings, "native")
    wanted = [bytes(whole.encode(frame)) for frame in frames]
    late = Encoder(settings, "native", lattice=whole.lattice, first_frame=4)
    assert [bytes(late.encode(frame)) for frame in frames[4:]] == wanted[4:]


def test_key_and_predicted_frames_take_different_color_steps():
    frames = clips.knot(2)
    fine, coarse = (
        clips.encode(frames, Settings("baseline", key_color_step=step)) for step in (4, 64)
    )
    assert fine[0].sizes["color"] > 3 * coarse[0].sizes["color"]


def test_color_can_be_finer_than_geometry():
    frame = clips.knot(1, upsample=8)[0]
    errors = []
    for color_depth in (5, 8):
        (packet,) = clips.encode([frame], Settings(depth=5, color_depth=color_depth, color_step=2))
        errors.append(clips.color_error(frame, packet, clips.decode([packet])[0]))
    assert errors[1] < errors[0] / 2


def clasped_sheets(colors, count):
    """Two sheets that start in the very same place, and part."""
    sheet = clips.sheet(16, 4)
    faces = np.concatenate([sheet.faces, sheet.faces + len(sheet.vertices)])
    paint = colors and np.concatenate([np.full_like(sheet.colors, color) for color in colors])
    lift = np.array([0, 0, 0.02])
    return [
        Frame(np.concatenate([sheet.vertices, sheet.vertices + lift * at]), faces, paint)
        for at in range(count)
    ]


def test_vertices_that_start_in_one_voxel_keep_their_own_paths(backend):
    frames = clasped_sheets(None, 6)
    packets = clips.encode(frames, backend=backend)
    assert keyframes(packets) == [0]
    assert (
        clips.vertex_error(frames[-1], packets[-1], clips.decode(packets, backend)[-1]) < 2 / 1024
    )


def test_fine_motion_is_not_traded_for_cheaper_key_frames():
    frames = [Frame(frame.vertices, frame.faces) for frame in clips.knot(3)]
    assert keyframes(clips.encode(frames, Settings(motion_step=0.01))) == [0]


def test_surfaces_of_two_colors_get_a_new_group_once_they_part(backend):
    frames = clasped_sheets((20, 230), 5)
    packets = clips.encode(frames, backend=backend)
    assert keyframes(packets) == [0, 1]
    assert clips.color_error(frames[-1], packets[-1], clips.decode(packets)[-1]) < 4  # not 105


def test_parting_surfaces_of_one_color_stay_in_their_group():
    assert keyframes(clips.encode(clasped_sheets((90, 92), 5))) == [0]


@pytest.mark.parametrize("cut_at", [1, 4])
@pytest.mark.parametrize("what", ["shape", "color", "both"])
def test_a_cut_costs_no_more_than_a_key_frame(what, cut_at):
    frames, settings = clips.knot(cut_at + 1, 60), Settings(bounds=((-1, -1, -1), (1, 1, 1)))
    last = frames[-1]
    vertices = last.vertices if what == "color" else np.sin(3 * last.vertices[:, ::-1]) * 0.3
    frames[-1] = Frame(
        vertices, last.faces, last.colors if what == "shape" else 255 - last.colors[::-1]
    )
    assert len(clips.encode(frames, settings)[-1]) <= len(clips.encode(frames[-1:], settings)[0])


@pytest.mark.parametrize("step", [1, 16])
def test_a_still_scene_costs_under_100_bytes_a_frame(step, backend):
    packets = clips.encode(clips.knot(1, 120, 2) * 5, Settings(color_step=step), backend)
    assert max(map(len, packets[1:])) < 100
    first, second = clips.decode(packets[:2])
    np.testing.assert_array_equal(first.vertices, second.vertices)


def test_a_fine_motion_step_refines_even_a_still_scene(backend):
    frames = clips.knot(1) * 2
    packets = clips.encode(frames, Settings(motion_step=0.05), backend)
    key, later = map(clips.vertex_error, frames, packets, clips.decode(packets))
    assert later < key / 3


@profiles
def test_a_subject_may_walk_far_out_of_the_first_cube(profile):
    frames = [
        moved(clips.sheet(), [distance, -distance, 0]) for distance in (0, 3, 90, 4e3, 4e3 + 1, 1e7)
    ]
    packets = clips.encode(frames, Settings(profile))
    for source, packet, decoded in zip(frames, packets, clips.decode(packets), strict=True):
        assert clips.vertex_error(source, packet, decoded) < 2 / 1024


def test_georeferenced_coordinates_come_back_as_float64():
    frame = clips.sheet(origin=(4.5e6, 5.1e5, 300))
    (packet,) = clips.encode([frame])
    (decoded,) = clips.decode([packet])
    assert decoded.vertices.dtype == np.float64
    assert clips.vertex_error(frame, packet, decoded) < 1e-3


def test_bounds_never_clip():
    frame = moved(clips.sheet(), -0.5)
    (packet,) = clips.encode([frame], Settings(depth=6, bounds=((0, 0, 0), (0.01, 0.01, 0.01))))
    assert clips.vertex_error(frame, packet, clips.decode([packet])[0]) < 0.01 / 64


def test_a_scene_that_grows_far_is_coarsened_with_one_warning():
    small = clips.sheet()
    large = Frame(small.vertices * 1000, small.faces, small.colors)
    with pytest.warns(CodecWarning, match="outgrown") as caught:
        packets = clips.encode([small, large, large], Settings(gof=1))
    assert len(caught) == 1
    assert clips.vertex_error(large, packets[2], clips.decode(packets)[2]) < 900 / 4096


@profiles
def test_empty_and_pointlike_frames_round_trip(profile, backend):
    none, no_faces = np.zeros((0, 3)), np.zeros((0, 3), int)
    no_colors = np.zeros((0, 6, 3), np.uint8)
    dot = Frame(np.full((3, 3), 7.25), [[0, 1, 2]], np.full((1, 3, 3), 99, np.uint8))
    loose = Frame(clips.sheet().vertices, no_faces, no_colors)
    frames = [
        Frame(none, no_faces, no_colors),
        dot,
        Frame(none),
        loose,
        loose,
        Frame(none, None, none.astype(np.uint8)),
        clips.sheet(),
    ]
    decoded = clips.decode(clips.encode(frames, Settings(profile), backend), backend)
    for source, frame in zip(frames, decoded, strict=True):
        for name in ("vertices", "faces", "colors"):
            assert np.shape(getattr(source, name)) == np.shape(getattr(frame, name))
    np.testing.assert_array_equal(decoded[1].vertices, dot.vertices)
    assert np.ptp(decoded[-1].vertices, axis=0).max() == pytest.approx(0.9, abs=2e-3)


def test_any_layout_and_type_gives_the_same_bytes(backend):
    frames = clips.knot(2)

    def odd(frame):
        padded = np.repeat(frame.colors, 2, axis=2)
        return Frame(
            np.asfortranarray(frame.vertices.astype(">f8")),
            frame.faces.astype(np.uint16),
            padded[..., ::2],
        )

    assert list(map(bytes, clips.encode(map(odd, frames), None, backend))) == list(
        map(bytes, clips.encode(frames))
    )


def test_the_caller_may_reuse_its_buffers(backend):
    frames = [*clips.knot(2), clips.knot(1)[0]]
    frames[2].faces = frames[2].faces[::-1]
    shared = Frame(
        frames[0].vertices.copy(), frames[0].faces.astype(np.int32), frames[0].colors.copy()
    )

    def refilled():
        for frame in frames:
            for name in ("vertices", "faces", "colors"):
                getattr(shared, name)[:] = getattr(frame, name)
            yield shared

    assert list(map(bytes, Encoder(None, backend).encode_all(refilled()))) == list(
        map(bytes, clips.encode(frames))
    )


@pytest.mark.parametrize("at", [0, 1])
@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("vertices", np.nan, r"vertices\[5\] is NaN"),
        ("vertices", -np.inf, r"vertices\[5\] is infinite"),
        ("faces", 10**10, r"faces\[5\] has an index out of range"),
        ("faces", -1, r"faces\[5\] has an index out of range"),
        ("uvs", np.nan, r"uvs\[5\] is NaN"),
        ("uv_faces", 169, r"uv_faces\[5\] has an index out of range"),
    ],
)
def test_a_bad_frame_is_named_and_is_as_if_never_given(backend, at, name, value, words):
    def textured(**changed):
        sheet = clips.sheet()
        parts = {
            "vertices": sheet.vertices,
            "faces": sheet.faces,
            "uvs": sheet.vertices[:, :2].copy(),
            "uv_faces": sheet.faces.copy(),
        }
        for part, bad in changed.items():
            parts[part][5, 1] = bad
        return Frame.from_texture(**parts, texture=sheet.colors, upsample=2)

    encoder = Encoder(backend=backend)
    packets = [encoder.encode(textured()) for _ in range(at)]
    with pytest.raises(FrameError, match=words):
        encoder.encode(textured(**{name: value}))
    packets.append(encoder.encode(textured()))
    assert list(map(bytes, packets)) == list(map(bytes, clips.encode([textured()] * (at + 1))))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.zeros((4, 2)),), r"vertices must have shape \(V, 3\)"),
        ((np.zeros((4, 3), complex),), "vertices must hold numbers"),
        ((np.zeros((4, 3)), np.zeros((1, 3))), "faces must hold integers"),
        ((np.zeros((4, 3)), [[0, 1, 2]], np.zeros((1, 3, 3))), "colors must hold uint8"),
        ((np.zeros((4, 3)), [[0, 1, 2]], np.zeros((1, 4, 3), np.uint8)), "4 samples per face"),
        ((np.zeros((4, 3)), None, np.zeros((3, 3), np.uint8)), r"colors must have shape \(4, 3\)"),
    ],
)
def test_a_wrong_shape_or_type_is_named(arguments, words):
    with pytest.raises(FrameError, match=words):
        Frame(*arguments)


@pytest.mark.parametrize(
    "wrong",
    [
        {"profile": "high"},
        {"depth": 17},
        {"depth": 9.5},
        {"color_step": 0},
        {"motion_step": np.nan},
        {"gof": 0},
        {"fps": None},
        {"bounds": ((0, 0, 0), (0, 0, 0))},
        {"bounds": (0, 1)},
    ],
)
def test_a_wrong_setting_is_named(wrong):
    with pytest.raises(SettingsError, match=next(iter(wrong))):
        Settings(**wrong)


def test_the_default_u_gives_each_texel_a_sample():
    uvs = np.array([[0, 0], [1, 0], [0, 1]]) / 2
    assert (
        Frame.from_texture(np.eye(3), [[0, 1, 2]], uvs, np.zeros((20, 20, 3), np.uint8)).upsample
        == 10
    )


def test_a_texture_is_sampled_at_texel_centers_with_v_upward():
    image = np.array([[[10] * 3, [30] * 3], [[110] * 3, [130] * 3]], np.uint8)
    uvs = [[0.25, 0.25], [0.75, 0.25], [0.25, 0.75]]
    frame = Frame.from_texture(np.eye(3), [[0, 1, 2]], uvs, image, upsample=2)
    assert frame.colors[0, :, 0].tolist() == [110, 60, 10, 120, 70, 130]
