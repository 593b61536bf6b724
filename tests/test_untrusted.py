"""A hostile stream gives a frame or a `CodecError`: never a crash, a hang or a huge allocation."""

import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import gpu_codec
from cpu_fallback.interface import Grid, KeyPose, Symbols
from gpu_codec import (
    CodecError,
    Decoder,
    LimitError,
    Limits,
    Packet,
    Settings,
    StreamError,
    VersionError,
)
from gpu_codec.arrays import to_host
from gpu_codec.backend import load_backend
from gpu_codec.bitstream import wire
from gpu_codec.bitstream.packet import Tag
from tests import clips
from tests.fuzz import streams

SMALL = Limits(vertices=5000, faces=5000, samples=50_000)
pytestmark = pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")


@pytest.fixture(scope="module", params=["main", "baseline"])
def packets(request):
    return clips.encode(
        [*clips.knot(2, 12, 1), clips.cloud(25)], Settings(request.param, depth=4, color_step=40)
    )


def outcome(decoder, packets, at, data):
    """What decoding `data` in the place of packet `at` gives: a frame, or None."""
    decoder.reset()
    if not packets[at].keyframe:
        decoder.decode(packets[0])
    try:
        return decoder.decode(data).to_host()
    except CodecError:
        return None


def test_every_truncation_of_a_packet_is_refused(packets):
    decoder = Decoder("native")
    for at, packet in enumerate(packets):
        assert not any(
            outcome(decoder, packets, at, bytes(packet)[:size]) for size in range(len(packet))
        )


def assert_agrees_with_native(backend, packets, cases):
    decoder, native = Decoder(backend, limits=SMALL), Decoder("native", limits=SMALL)
    survivors = 0
    for at, data in cases:
        found, wanted = outcome(decoder, packets, at, data), outcome(native, packets, at, data)
        assert (found is None) == (wanted is None)
        if found is not None:
            survivors += 1
            clips.assert_same_frames([found], [wanted])
            assert found.faces is None or found.faces.max(initial=-1) < len(found.vertices)
    return survivors


def test_every_truncation_of_a_section_is_a_frame_or_an_error(packets, backend):
    cases = [
        (at, Packet.assemble(packet.number, packet.sections | {tag: packet.sections[tag][:size]}))
        for at, packet in enumerate(packets)
        for tag in (Tag.GEOMETRY, Tag.COLOR)
        for size in range(len(packet.sections[tag]))
    ]
    assert assert_agrees_with_native(backend, packets, cases) < len(cases)


def test_mutations_with_a_mended_checksum_are_a_frame_or_an_error(packets, backend):
    rng, cases = np.random.default_rng(7), []
    for trial in range(900 if backend == "native" else 120):
        data = np.frombuffer(bytes(packets[trial % 3])[: -wire.CHECKSUM_SIZE], np.uint8).copy()
        places = rng.integers(0, len(data), rng.integers(1, 4))
        data[places] = rng.choice([0, 1, 127, 128, 255, *rng.integers(0, 256, 5)], len(places))
        cases.append((trial % 3, wire.sealed(data.tobytes())))
    assert 0 < assert_agrees_with_native(backend, packets, cases) < len(cases)


@pytest.mark.parametrize("backend", ["native", "cuda"], indirect=True)
@pytest.mark.parametrize("step", [1, 1 << 24])
def test_the_largest_integers_overflow_nothing(backend, step):
    """NumPy works in int64 throughout, so a narrower sum that wrapped would differ from it."""
    frame = clips.knot(1)[0]
    voxels = ((frame.vertices + 1) * 2**19).astype(np.int32)
    pose = KeyPose(
        Grid((0, 0, 0), 1, (0, 0, 0), 20), voxels, frame.faces.astype(np.int32), 3, -13, True
    )

    def run(name):
        rng, group = np.random.default_rng(3), load_backend(name).start_group(pose)

        def extreme(tree):
            nodes = np.setdiff1d(np.arange(len(tree.weights)), tree.first_child).astype(np.int32)
            values = rng.choice([-(2**31), 2**31 - 1], (len(nodes), 3)).astype(np.int32)
            return Symbols(nodes, values, np.full(tree.depth, 16, np.uint8), (step,) * 3)

        frames = [group.decode(None, lambda: extreme(group.color_tree), np.float64)]
        motion_tree = group.plan_motion(None)
        frames += [
            group.decode(extreme(motion_tree), lambda: extreme(group.color_tree), np.float64)
            for _ in range(4)
        ]
        return [gpu_codec.Frame(*map(to_host, arrays)) for arrays in frames]

    clips.assert_same_frames(run(backend), run("numpy"))


@pytest.mark.parametrize(
    "claim", [{"vertices": 1 << 25}, {"faces": 1 << 24}, {"faces": 100_000, "upsample": 64}]
)
def test_a_claim_over_the_limits_is_refused_before_any_allocation(packets, claim):
    key = packets[0]
    data = bytes(Packet.assemble(0, key.sections | {Tag.KEY: replace(key.header, **claim).pack()}))
    decoder = Decoder("native")
    tracemalloc.start()
    with pytest.raises(LimitError, match="raise Limits"):
        decoder.decode(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e3


def test_limits_are_adjustable(packets):
    with pytest.raises(LimitError, match="packet bytes"):
        Decoder("native", limits=Limits(packet_bytes=50)).decode(packets[0])
    assert Limits().faces >= 2_000_000


def test_a_newer_version_says_to_upgrade(packets):
    data, file = bytes(packets[0]), io.BytesIO()
    with pytest.raises(VersionError, match="upgrade"):
        Decoder("native").decode(wire.sealed(data[:2] + b"\x02" + data[3:-4]))
    gpu_codec.open(file, "w").close()
    with pytest.raises(VersionError, match="upgrade"):
        gpu_codec.open(io.BytesIO(file.getvalue()[:8] + b"\x02" + file.getvalue()[9:]))


def test_unknown_sections_are_skipped_only_if_optional(packets):
    extended = Packet.assemble(0, packets[0].sections | {200: b"later"})
    clips.assert_same_frames(clips.decode([extended]), clips.decode(packets[:1]))
    with pytest.raises(VersionError, match="section 99"):
        Packet.assemble(0, packets[0].sections | {99: b"later"})


@pytest.mark.parametrize("number", [b"NaN", b"-Infinity", b"1e999"])
def test_metadata_that_could_not_be_written_again_is_refused(packets, number):
    packet = Packet.assemble(0, packets[0].sections | {Tag.METADATA: b'{"a":%s}' % number})
    with pytest.raises(StreamError, match="not a finite number"):
        Decoder().decode(bytes(packet))


def test_a_predicted_packet_after_a_cloud_is_refused(packets):
    decoder = Decoder("native")
    decoder.decode(packets[2])
    with pytest.raises(StreamError, match="no mesh"):
        decoder.decode(
            Packet.assemble(3, packets[1].sections | {Tag.PREDECESSOR: packets[2].checksum})
        )


def test_the_fuzzers_seeds_decode_and_their_halves_do_no_harm():
    for seed in streams.seeds():
        whole = streams.try_input(seed)
        assert whole > 0
        assert streams.try_input(seed[: len(seed) // 2]) <= whole
