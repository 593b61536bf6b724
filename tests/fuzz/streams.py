"""A coverage-guided fuzzer for packets and files. docs/testing.md says how to run it.

Any input must give frames or a `CodecError`. Its first byte picks a target. Packets come as bare
bodies, and get their checksums and predecessors here, so that mutations reach the decoders.
"""

import contextlib
import io
import sys
import warnings
from pathlib import Path

with contextlib.ExitStack() as stack:
    if __name__ == "__main__":
        import atheris

        stack.enter_context(atheris.instrument_imports(include=["gpu_codec", "cpu_fallback"]))
    import gpu_codec
    from gpu_codec import CodecError, Decoder, Frame, Limits, Packet, Settings
    from gpu_codec.bitstream import wire
    from gpu_codec.bitstream.packet import MAGIC, Tag, record, record_body
    from tests import clips

LIMITS = Limits(vertices=3000, faces=3000, samples=30_000, packet_bytes=1 << 20)
PACKETS, FILE = 0, 1


def seeds():
    takes = [clips.random_clip(seed) for seed in range(40)]
    knot = clips.knot(3, 12, 1)
    soup = [
        Frame(
            each.vertices[each.faces].reshape(-1, 3),
            [[3 * at, 3 * at + 1, 3 * at + 2] for at in range(len(each.faces))],
        )
        for each in knot
    ]
    for frames in (
        knot,
        soup,
        [clips.cloud(40)],
        [Frame(knot[0].vertices, None, None, 0.5, {"a": 1})],
    ):
        takes += [(frames, Settings(profile, 5, color_step=40)) for profile in ("main", "baseline")]
    for frames, settings in takes:
        file = io.BytesIO()
        with gpu_codec.open(file, "w", settings, backend="native", metadata={"up": "z"}) as out:
            bodies = [record_body(bytes(out.write(frame))).rest() for frame in frames]
        if out.size < 3000:
            yield bytes([PACKETS]) + b"".join(map(wire.sized, bodies))
            yield bytes([FILE]) + file.getvalue()


def decode_packets(data):
    decoder, cursor, checksum = Decoder("native", limits=LIMITS, threads=1), wire.Cursor(data), b""
    while not cursor.at_end:
        packet = Packet(
            record(MAGIC, cursor.take(min(cursor.varint(), len(data) - cursor.position))), LIMITS
        )
        if not packet.keyframe:
            packet = Packet.assemble(packet.number, packet.sections | {Tag.PREDECESSOR: checksum})
        checksum = packet.checksum
        yield decoder.decode(packet)


def decode_file(data):
    with gpu_codec.open(io.BytesIO(data), backend="native", limits=LIMITS, threads=1) as clip:
        yield from clip


def try_input(data):
    """The number of frames that came before the end, or before an error."""
    count = 0
    with contextlib.suppress(CodecError), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gpu_codec.CodecWarning)
        for frame in (decode_file if data[:1] == bytes([FILE]) else decode_packets)(data[1:]):
            if frame.faces is not None and len(frame.faces):
                assert 0 <= frame.faces.min() <= frame.faces.max() < len(frame.vertices)
            count += 1
    return count


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        for number, seed in enumerate(seeds()):
            (corpus / f"seed{number}").write_bytes(seed)
    atheris.Setup(sys.argv, try_input)
    atheris.Fuzz()
