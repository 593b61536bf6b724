"""What a frame asks of the GPU: launches, waits, allocations and transfers. None may grow."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import gpu_codec
from bench import traffic
from gpu_codec import Decoder, Encoder, Frame, Settings
from gpu_codec.demo import demo_frames
from gpu_codec.group_encoder import MeshEncoder
from gpu_codec.profiles import SignalSections
from tests import clips
from tests.device_frames import converted, packets_of

MOST_LAUNCHES = 40
KINDS = {
    "samples": Frame.to_host,
    "texture": lambda frame: frame,
    "geometry": lambda frame: Frame(frame.vertices, frame.faces),
}


def watch_encoding(cupy, emulator, frames, settings=None):
    """Each frame's packet, with what it asked of the device on which the frame arrived."""
    encoder = Encoder(settings, "cuda")
    for frame in frames:
        frame = converted(frame, cupy.asarray)
        with emulator.watch() as seen:
            packet = encoder.encode(frame)
        yield packet, seen


def assert_within_budget(watched, launches):
    (_, key), *predicted = watched
    for packet, seen in predicted:
        assert not packet.keyframe
        assert len(seen.launches) <= launches
        assert len(seen.of("launch", "memset", "copy")) <= MOST_LAUNCHES
        assert not seen.of("allocate")
        [wait], [download] = seen.waits, seen.downloads
        assert download.pinned and download.nbytes == predicted[0][1].downloads[0].nbytes
        assert seen.streams == {wait.stream} <= key.streams - {0}
        # Only the first has anything to upload: the order of the vertices that share a voxel.
        assert len(seen.uploads) <= (packet.number == 1)


@pytest.mark.parametrize(
    ("profile", "kind", "launches"),
    [
        ("main", "samples", 34),
        ("main", "texture", 36),
        ("main", "geometry", 19),
        ("baseline", "samples", 28),
    ],
)
def test_a_predicted_frame_at_depth_10_stays_within_its_budget(
    cupy, emulator, profile, kind, launches
):
    frames = [KINDS[kind](frame) for frame in demo_frames(3, 120, 128, 3)]
    for frame in frames:  # as along a seam, some vertices share a voxel
        frame.vertices[1::50] = frame.vertices[::50]
    watched = list(watch_encoding(cupy, emulator, frames, Settings(profile, depth=10)))
    assert_within_budget(watched, launches)


@pytest.mark.full
def test_a_predicted_frame_of_liam_stays_within_its_budget(cupy, emulator, capture):
    frames = gpu_codec.read_frames(capture("liam"), 6)[:4]
    watched = list(watch_encoding(cupy, emulator, frames))
    assert_within_budget(watched, 33)


def test_nonzeros_that_overflow_the_download_cost_one_more_wait(cupy, emulator):
    frames, settings = clips.knot(2), Settings("baseline", color_step=0.5)
    _, (packet, seen) = watch_encoding(cupy, emulator, frames, settings)
    assert (len(seen.waits), len(seen.downloads), seen.allocations) == (2, 2, [])
    assert bytes(packet) == packets_of(frames, "native", settings)[1]


def test_changed_faces_are_found_on_the_device_and_start_a_group(cupy, emulator):
    frames = clips.knot(3)
    frames[2].faces = np.roll(frames[2].faces, 1, axis=0)
    *_, (packet, seen) = watch_encoding(cupy, emulator, frames)
    assert packet.keyframe and seen.kernels[0] == "compare_faces"
    assert bytes(packet) == packets_of(frames, "native")[2]


def test_host_frames_go_up_through_pinned_memory_on_the_encoders_stream(emulator):
    encoder, frames = Encoder(backend="cuda"), clips.knot(3)
    with emulator.watch() as seen:
        for frame in frames:
            encoder.encode(frame)
    assert seen.bytes_uploaded > sum(frame.colors.nbytes for frame in frames)
    assert all(call.pinned for call in seen.uploads + seen.downloads)
    assert len(seen.streams) == 1 and 0 not in seen.streams


def test_the_decoder_waits_only_when_its_staging_ring_is_full(emulator):
    from cuda_kernels.device import RING_SLOTS

    packets, decoder = packets_of(clips.knot(RING_SLOTS, 18, 2), "native"), Decoder("cuda")
    ahead = RING_SLOTS // 2  # motion and color take a slot each
    with emulator.lagging():
        frames = [decoder.decode(packets[0])]
        frames[0].to_host()
        with emulator.watch() as filling:
            frames += map(decoder.decode, packets[1 : 1 + ahead])
        with emulator.watch() as full:
            frames += map(decoder.decode, packets[1 + ahead :])
        found = [frame.to_host() for frame in frames]
    assert (filling.waits, filling.downloads, full.downloads) == ([], [], [])
    assert {call.name for call in full.waits} == {"event"}
    assert len(filling.launches) <= ahead * MOST_LAUNCHES
    clips.assert_same_frames(found, clips.decode(packets))


def test_an_upload_larger_than_the_ring_arrives_whole(emulator):
    from cuda_kernels.device import RING_SLOTS, SLOT_BYTES, Device

    data = np.random.default_rng(0).integers(0, 256, (RING_SLOTS + 2) * SLOT_BYTES + 5, np.uint8)
    device = Device(None)
    with emulator.lagging(), device.working():
        assert np.array_equal(*device.download(device.upload(data)), data)


def test_a_frame_is_entropy_coded_while_the_next_is_on_the_device(cupy, monkeypatch):
    """Frame 3's entropy coding is held up until the kernels of frame 4 have run."""
    predict, write = MeshEncoder.predict, SignalSections.write
    frames, predicted, overlaps = clips.knot(5), [], []
    last_is_done = threading.Event()

    def counting(self, frame, *steps):
        draft = predict(self, frame, *steps)
        predicted.append(frame)
        if frame is frames[4]:
            last_is_done.set()
        return draft

    def holding(self, symbols):
        if len(predicted) >= 3:
            overlaps.append(last_is_done.wait(10))
        return write(self, symbols)

    monkeypatch.setattr(MeshEncoder, "predict", counting)
    monkeypatch.setattr(SignalSections, "write", holding)
    list(Encoder(Settings(threads=2), "cuda").encode_all(frames))
    assert overlaps and all(overlaps)


AFTER_WARM_UP = """
import cupy, numpy as np
from gpu_codec import Decoder, Encoder
from gpu_codec.demo import demo_frames
from tests import clips
from tests.device_frames import converted

holed = clips.cloud()
holed.vertices[::7] = np.nan
sources = [*demo_frames(2, 36, 64, 3), *clips.knot(2, 24), holed]
padded = lambda array: cupy.asarray(np.concatenate([array, array[..., :1]], axis=-1))[..., :-1]
encoder, decoder = Encoder(backend="cuda"), Decoder("cuda")
encoder.warm_up()
decoder.warm_up()
cupy.cuda.compiler._compile_module_with_cache = None
for convert in np.asarray, cupy.asarray, padded:
    encoder.request_keyframe()
    for frame in sources:
        decoder.decode(encoder.encode(converted(frame, convert))).to_host()
"""


def test_nothing_is_compiled_after_warm_up(cupy):
    """In a process of its own, where no earlier test has compiled anything."""
    command = [sys.executable, "-m", "tests.emulator", "-c", AFTER_WARM_UP]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_the_traffic_model_covers_every_kernel_of_a_predicted_frame(cupy, emulator):
    frames = list(demo_frames(3, 36, 64, 3))
    for frame in frames:
        frame.vertices[...] = frame.vertices / 2 + 0.5
    watched, decoder = list(watch_encoding(cupy, emulator, frames)), Decoder("cuda")
    for packet, _ in watched:
        with emulator.watch() as decoding:
            decoder.decode(packet)
    launched = [set(watched[-1][1].kernels), set(decoding.kernels)]
    assert list(map(set, traffic.model(*frames[:2]))) == launched
