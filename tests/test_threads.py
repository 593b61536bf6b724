"""No result depends on the threads. `make test-tsan` runs this file under ThreadSanitizer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpu_codec import Decoder, Encoder, Frame, Settings
from gpu_codec.demo import demo_frames
from tests import clips


@pytest.fixture(scope="module")
def frames():
    """Large enough for every stage, and the occupancy coder, to split its work."""
    return [*demo_frames(3, 168, 128, 5), clips.cloud(90_000), Frame(np.zeros((0, 3)))]


def round_trip(frames, threads):
    packets = list(Encoder(Settings(threads=threads), "native").encode_all(frames))
    decoder = Decoder("native", threads=threads)
    return list(map(bytes, packets)), [decoder.decode(packet) for packet in packets]


@pytest.fixture(scope="module")
def serial(frames):
    return round_trip(frames, 1)


@pytest.mark.parametrize("threads", [2, 5])
def test_any_number_of_threads_gives_the_same_bytes_and_frames(frames, serial, threads):
    packets, decoded = round_trip(frames, threads)
    assert packets == serial[0]
    clips.assert_same_frames(decoded, serial[1])


def test_encoders_and_decoders_can_run_side_by_side(frames, serial):
    with ThreadPoolExecutor(2) as pool:
        for packets, decoded in pool.map(round_trip, [frames] * 2, [2, 3]):
            assert packets == serial[0]
            clips.assert_same_frames(decoded, serial[1])
