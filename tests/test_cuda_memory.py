"""Device memory stays flat, and running out of it costs no more than the frame that did."""

import gc
from itertools import count

import pytest

from gpu_codec import BackendError, Decoder, Encoder, KeyFrameNeeded, Settings
from tests import clips
from tests.device_frames import packets_of


@pytest.fixture
def no_collector():
    """Device memory must come back when it is dropped, not when Python next looks for cycles."""
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def changing_frames():
    """Groups of six frames, each of another size, and a cloud."""
    sheets = [clips.sheet(side, 1) for side in (2, 5, 3, 4)]
    return [*(sheet for sheet in sheets for _ in range(6)), clips.cloud(30)]


@pytest.mark.parametrize("total", [150, pytest.param(10_000, marks=pytest.mark.full)])
def test_live_allocations_are_flat_as_topology_changes(cupy, emulator, no_collector, total):
    frames, pool, states = changing_frames(), cupy.cuda.MemoryPool(), []
    encoder, decoder = Encoder(Settings(depth=2, gof=len(frames)), "cuda"), Decoder("cuda")
    with cupy.cuda.using_allocator(pool.malloc):
        for _ in range(0, total, len(frames)):
            for frame in frames:
                decoder.decode(encoder.encode(frame))
            states.append((emulator.live_allocations, pool.total_bytes(), pool.used_bytes()))
        with emulator.watch() as seen:
            for frame in frames:
                decoder.decode(encoder.encode(frame))
    assert len(set(states[2:])) == 1
    assert not seen.of("allocate")  # nor any pinned memory


@pytest.mark.parametrize("gof", [3, 30])
def test_a_pipelined_encoder_frees_a_group_before_it_starts_the_next(cupy, no_collector, gof):
    def peak(code):
        pool, used = cupy.cuda.MemoryPool(), []

        def malloc(size):
            memory = pool.malloc(size)
            used.append(pool.used_bytes())
            return memory

        with cupy.cuda.using_allocator(malloc):
            list(code(Encoder(Settings(depth=4, gof=gof, threads=1), "cuda")))
        return max(used)

    frames = [clips.sheet(side, 2) for side in (5, 5, 5, 4, 4)]
    serial = peak(lambda encoder: map(encoder.encode, frames))
    assert peak(lambda encoder: encoder.encode_all(frames)) == serial


def test_a_dropped_encoder_and_decoder_free_everything(emulator):
    gc.collect()
    before = emulator.live_allocations
    encoder, decoder = Encoder(backend="cuda"), Decoder("cuda")
    for frame in [clips.cloud(), *clips.knot(2)]:
        decoder.decode(encoder.encode(frame))
    assert emulator.live_allocations > before
    del encoder, decoder
    gc.collect()
    assert emulator.live_allocations == before


def limits():
    """Spare bytes, rising, so that memory runs out at one allocation after another."""
    return (int(500 * 1.3**power) for power in count())


@pytest.mark.parametrize("at", range(4))
def test_an_encoder_that_runs_out_of_memory_goes_on_with_a_key_frame(emulator, no_collector, at):
    frames = [*clips.knot(3, 18, 2), clips.cloud(200)]
    for spare in limits():
        encoder = Encoder(backend="cuda")
        found = [bytes(encoder.encode(frame)) for frame in frames[:at]]
        try:
            with emulator.memory_limit(spare):
                encoder.encode(frames[at])
            break
        except BackendError as error:
            assert f"out of memory while encoding frame {at}" in str(error)
        found += [bytes(encoder.encode(frame)) for frame in frames[at:]]
        native = Encoder(backend="native")
        wanted = [bytes(native.encode(frame)) for frame in frames[:at]]
        native.request_keyframe()
        assert found == wanted + [bytes(native.encode(frame)) for frame in frames[at:]]
    assert spare > 500


@pytest.mark.parametrize("at", range(3))
def test_a_decoder_that_runs_out_of_memory_is_exact_from_the_next_key(emulator, no_collector, at):
    packets = packets_of(clips.knot(6, 18, 2), "native", Settings(gof=4))
    wanted = clips.decode(packets)
    for spare in limits():
        decoder = Decoder("cuda")
        kept = [decoder.decode(packet) for packet in packets[:at]]
        try:
            with emulator.memory_limit(spare):
                decoder.decode(packets[at])
            break
        except BackendError as error:
            assert f"out of memory while decoding frame {at}" in str(error)
        with pytest.raises(KeyFrameNeeded):
            decoder.decode(packets[at + 1])
        kept += map(decoder.decode, packets[4:])
        clips.assert_same_frames([frame.to_host() for frame in kept], wanted[:at] + wanted[4:])
    assert spare > 500
