"""The specification is enough: a decoder written from it alone agrees with the codec."""

import ast
import io
import sys
from pathlib import Path

import numpy as np
import pytest

import gpu_codec
from gpu_codec import CodecError, Decoder, LimitError, Limits, Settings
from gpu_codec.bitstream import wire
from tests import clips, golden, slow_decoder
from tests.golden import as_arrays, describe

pytestmark = pytest.mark.filterwarnings("ignore::gpu_codec.CodecWarning")
profiles = pytest.mark.parametrize("profile", ["main", "baseline"])


def assert_agrees(frames, settings):
    packets, slow = clips.encode(frames, settings), slow_decoder.Decoder()
    found = [as_arrays(slow.decode(bytes(packet))) for packet in packets]
    wanted = clips.decode(packets)
    clips.assert_same_frames(found, wanted)
    assert list(map(describe, found)) == list(map(describe, wanted))


def test_it_imports_only_itself_and_the_standard_library():
    imported = set()
    for path in Path(slow_decoder.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module)
    assert "zlib" in imported
    assert imported <= sys.stdlib_module_names


@profiles
@pytest.mark.parametrize("keep_order", [False, True])
def test_it_decodes_meshes(profile, keep_order):
    assert_agrees(clips.knot(3, 12, 2), Settings(profile, depth=7, keep_order=keep_order))


@profiles
def test_it_decodes_clouds(profile):
    assert_agrees([clips.cloud(300)], Settings(profile, depth=6, color_step=3))


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.full] * (seed >= 12)) for seed in range(36)]
)
def test_it_decodes_random_clips(seed):
    assert_agrees(*clips.random_clip(seed))


def file_of(frames, settings):
    file = io.BytesIO()
    with gpu_codec.open(file, "w", settings, metadata={"up": "y"}) as writer:
        writer.write_all(frames)
    return file.getvalue()


@profiles
def test_it_decodes_files(profile):
    frames = [*clips.knot(3, 8, 1), clips.cloud(40)]
    frames[1].timestamp, frames[2].metadata = 0.7, {"take": 3}
    data = file_of(frames, Settings(profile, depth=5, gof=2, fps=24))
    with gpu_codec.open(io.BytesIO(data)) as clip:
        wanted = [describe(frame.to_host()) for frame in clip]
    assert golden.describe_slowly(data) == {"metadata": {"up": "y"}, "frames": wanted}


def test_it_says_to_upgrade_for_a_newer_version():
    data = file_of([clips.cloud(5)], Settings())
    _, (packet,) = slow_decoder.split_file(data)
    with pytest.raises(slow_decoder.MustUpgrade):
        slow_decoder.split_file(data[:8] + b"\x02" + data[9:])
    with pytest.raises(slow_decoder.MustUpgrade):
        slow_decoder.Decoder().decode(packet[:2] + b"\x02" + packet[3:])


def mutated(packet, rng):
    """The packet with a byte or two changed, under a checksum that holds."""
    data = np.frombuffer(packet[: -wire.CHECKSUM_SIZE], np.uint8).copy()
    places = rng.integers(0, len(data), rng.integers(1, 3))
    data[places] = rng.choice([0, 1, 2, 128, 255, *rng.integers(0, 256, 5)], len(places))
    return wire.sealed(data.tobytes())


@pytest.mark.parametrize(
    "name", ["main_far", "main_odds_and_ends", "baseline_far", "baseline_odds_and_ends"]
)
def test_it_refuses_what_the_codec_refuses_and_agrees_on_the_rest(name):
    _, packets = slow_decoder.split_file(golden.path_of(name).read_bytes())
    rng, outcomes = np.random.default_rng(5), set()
    for at in rng.integers(0, len(packets), 100):
        codec = Decoder("native", limits=Limits(vertices=500, faces=500, samples=2000))
        slow, packet = slow_decoder.Decoder(), mutated(packets[at], rng)
        key = max(i for i in range(at + 1) if gpu_codec.Packet(packets[i]).keyframe)
        for earlier in packets[key:at]:
            codec.decode(earlier)
            slow.decode(earlier)
        try:
            wanted = describe(codec.decode(packet))
        except LimitError:
            continue
        except CodecError:
            with pytest.raises(slow_decoder.Refused):
                slow.decode(packet)
            outcomes.add("refused")
        else:
            assert describe(as_arrays(slow.decode(packet))) == wanted
            outcomes.add("decoded")
    assert outcomes == {"refused", "decoded"}
