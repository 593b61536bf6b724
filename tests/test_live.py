"""Packets on a link that has a budget, and loses some."""

import gc
import tracemalloc
import warnings

import numpy as np
import pytest

import gpu_codec
from gpu_codec import (
    BackendError,
    CodecWarning,
    Decoder,
    Encoder,
    Frame,
    FrameError,
    KeyFrameNeeded,
    Settings,
    StalePacket,
    StreamError,
)
from gpu_codec.demo import demo_frames
from tests import clips


@pytest.fixture(scope="module")
def stream():
    packets = [bytes(packet) for packet in clips.encode(clips.knot(8), Settings(gof=4))]
    return packets, clips.decode(packets)


def outcomes(packets, order):
    decoder, found = Decoder("native"), []
    for each in order:
        try:
            found.append(decoder.decode(packets[each] if isinstance(each, int) else each))
        except StreamError as error:
            found.append(type(error))
    return found


@pytest.mark.parametrize("order", [[2, 3, 4, 5], [0, 2, 3, 4, 5]], ids=["late", "loss"])
def test_a_decoder_waits_for_a_key_frame_and_is_exact_from_there(stream, order):
    found = outcomes(stream[0], order)
    assert found[-4:-2] == [KeyFrameNeeded] * 2
    clips.assert_same_frames(found[-2:], stream[1][4:6])


def test_repeated_reordered_damaged_and_foreign_packets_do_no_harm(stream):
    packets, frames = stream
    foreign = bytes(clips.encode([clips.sheet()] * 4)[3])
    found = outcomes(packets, [0, 1, 1, 3, 2, foreign, packets[3][:-1] + b"?", 3])
    assert [found[at] for at in (2, 3, 5, 6)] == [
        StalePacket,
        KeyFrameNeeded,
        KeyFrameNeeded,
        StreamError,
    ]
    clips.assert_same_frames([found[4], found[7]], frames[2:4])


def test_a_late_key_frame_is_noticed_and_does_not_break_the_group_in_progress(stream):
    with pytest.warns(CodecWarning, match="key frame 0 comes after frame 5"):
        found = outcomes(stream[0], [4, 5, 0, 6])
    clips.assert_same_frames(found[2:], [stream[1][0], stream[1][6]])


def test_decoded_frames_are_not_overwritten_and_may_be_changed(stream, backend):
    decoder = Decoder(backend)
    first = decoder.decode(stream[0][0])
    first.faces[:] = 0
    later = [decoder.decode(packet) for packet in stream[0][1:]]
    clips.assert_same_frames([frame.to_host() for frame in later], stream[1][1:])


def test_a_key_frame_can_be_requested():
    encoder, keys = Encoder(Settings(gof=5), "native"), []
    for number in range(7):
        if number == 2:
            encoder.request_keyframe()
        keys.append(encoder.encode(clips.sheet()).keyframe)
    assert np.flatnonzero(keys).tolist() == [0, 2, 5]


def test_timestamps_and_metadata_come_back_exactly():
    stamps = [0.1 + 0.2, None, 1.7e9 + 1e-6, -3]
    metadata = [{"up": "z", "timecode": [1, 2.5, None], "naïve": {"a": 2**70}}, {}, {"take": 3}, {}]
    sheet = clips.sheet()
    frames = [
        Frame(sheet.vertices, sheet.faces, None, *each)
        for each in zip(stamps, metadata, strict=True)
    ]
    decoded = clips.decode(clips.encode(frames, Settings(fps=24)))
    assert [frame.timestamp for frame in decoded] == [0.1 + 0.2, 1 / 24, 1.7e9 + 1e-6, -3]
    assert [frame.metadata for frame in decoded] == metadata


@pytest.mark.parametrize("metadata", [{1: 2}, {"a": (1, 2)}, {"a": object()}, {"a": float("nan")}])
def test_metadata_that_would_change_is_refused(metadata):
    with pytest.raises(FrameError, match="metadata"):
        Encoder(backend="native").encode(Frame(np.eye(3), metadata=metadata))


def test_running_out_of_memory_is_an_error_and_the_next_frame_is_a_key(monkeypatch):
    encoder = Encoder(backend="native")
    packets = [encoder.encode(clips.sheet())]
    with monkeypatch.context() as patch:
        patch.setattr("cpu_fallback.host._encode_color", lambda *_: np.empty(1 << 50, np.uint8))
        with pytest.raises(BackendError, match="out of memory"):
            encoder.encode(clips.sheet())
    packets.append(encoder.encode(clips.sheet()))
    assert packets[1].keyframe
    clips.assert_same_frames(*([frame] for frame in clips.decode(packets)))


@pytest.mark.full
def test_pytorch_tensors_give_the_same_bytes():
    torch = pytest.importorskip("torch")
    frames = clips.knot(2)
    tensors = [
        Frame(
            torch.tensor(each.vertices.T.copy(), dtype=torch.float64, requires_grad=True).T,
            torch.tensor(each.faces),
            torch.tensor(each.colors),
        )
        for each in frames
    ]
    assert list(map(bytes, clips.encode(tensors))) == list(map(bytes, clips.encode(frames)))


@pytest.mark.full
def test_memory_is_flat_over_10000_frames_of_changing_topology():
    psutil = pytest.importorskip("psutil")
    sheets = [clips.sheet(side) for side in range(3, 9)]
    encoder, decoder = Encoder(Settings(bitrate=3e5), "native"), Decoder("native")
    tracemalloc.start()
    marks = []
    with warnings.catch_warnings(action="ignore"):
        for number in range(10_000):
            decoder.decode(encoder.encode(sheets[number // 3 % 6]))
            if number in (999, 9999):
                gc.collect()
                marks.append(
                    (tracemalloc.get_traced_memory()[0], psutil.Process().memory_info().rss)
                )
    tracemalloc.stop()
    assert marks[1][0] - marks[0][0] < 200e3
    assert marks[1][1] - marks[0][1] < 8e6


def looped(frames, count=150):
    """Back and forth, so that motion stays smooth."""
    turn = [*frames, *frames[-2:0:-1]] or frames
    return [turn[number % len(turn)] for number in range(count)]


def assert_holds(packets, bitrate):
    bits = 8 * np.array([len(packet) for packet in packets])
    assert bits.mean() * 30 == pytest.approx(bitrate, rel=0.05)
    assert np.convolve(bits[30:], np.ones(30), "valid").max() <= 1.3 * bitrate


@pytest.fixture(scope="module")
def takes():
    tracked = [frame.to_host() for frame in demo_frames(30, 72, 128, 4)] * 5
    untracked = [
        Frame(each.vertices, np.roll(each.faces, at, 0), np.roll(each.colors, at, 0))
        for at, each in enumerate(tracked)
    ]
    return {
        "tracked": tracked,
        "bare": [Frame(each.vertices, each.faces) for each in tracked],
        "untracked": untracked,
        "clouds": [clips.cloud(3000, seed) for seed in range(5)] * 30,
    }


@pytest.mark.parametrize(
    ("kind", "bitrate", "gof"),
    [
        ("tracked", 1.5e5, 30),
        ("tracked", 8e5, 30),
        ("tracked", 4e5, 100),
        ("tracked", 4e5, 8),
        ("bare", 1e5, 30),
        ("bare", 3e5, 30),
        ("untracked", 6e5, 30),
        ("untracked", 8e5, 30),
        ("clouds", 5e5, 30),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_bitrate_is_held(takes, kind, bitrate, gof):
    settings = Settings(bitrate=bitrate, gof=gof)
    packets = clips.encode(takes[kind], settings)
    assert_holds(packets, bitrate)
    assert list(map(bytes, Encoder(settings, "native").encode_all(takes[kind][:40]))) == list(
        map(bytes, packets[:40])
    )


def test_quality_does_not_pump(takes):
    frames = takes["tracked"]
    packets = clips.encode(frames, Settings(bitrate=4e5))
    decibels = 20 * np.log10(
        [
            clips.color_error(*each)
            for each in zip(frames, packets, clips.decode(packets), strict=True)
        ]
    )
    assert np.ptp(decibels[30:].reshape(4, 30).mean(axis=1)) < 1


def test_the_bitrate_can_change_between_frames(takes):
    encoder, sizes = Encoder(Settings(bitrate=8e5), "native"), []
    for number, frame in enumerate(takes["tracked"]):
        if number == 50:
            encoder.bitrate = 2e5
        sizes.append(8 * len(encoder.encode(frame)))
    assert sum(sizes[60:]) / 3 == pytest.approx(2e5, rel=0.1)


@pytest.mark.parametrize(("bitrate", "why"), [(2e3, "geometry still takes"), (1e9, "finest steps")])
def test_a_rate_that_cannot_be_met_gives_one_warning(takes, bitrate, why):
    with pytest.warns(CodecWarning, match=why) as caught:
        clips.encode(takes["tracked"][:60], Settings(bitrate=bitrate))
    assert len(caught) == 1


@pytest.mark.full
@pytest.mark.filterwarnings("ignore:.*dropped")
@pytest.mark.parametrize(
    ("name", "bitrate"),
    [
        ("liam", 1.5e6),
        ("liam", 6e6),
        ("samba", 5e5),
        ("neilson", 2e6),
        ("neilson", 8e6),
        ("figurine", 1e6),
        ("figurine", 4e6),
    ],
)
def test_a_bitrate_is_held_on_real_captures(capture, name, bitrate):
    frames = looped(list(gpu_codec.read_frames(capture(name))))
    assert_holds(clips.encode(frames, Settings(bitrate=bitrate)), bitrate)
