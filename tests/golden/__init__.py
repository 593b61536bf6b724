"""Streams that pin the format, and what they must decode to. `make` wrote them."""

import hashlib
import json
import struct
from pathlib import Path

import numpy as np

from gpu_codec import Frame
from tests import slow_decoder

FOLDER = Path(__file__).parent
HASHES = "hashes.json"


def path_of(name, folder=FOLDER):
    return folder / f"{name}.dpc"


def expected(folder=FOLDER):
    return json.loads((folder / HASHES).read_bytes())


def describe(frame):
    """A host frame's entry in hashes.json, as "Golden streams" in docs/format.md defines it."""
    digest, shapes = hashlib.sha256(), []
    for array in (frame.vertices, frame.faces, frame.colors):
        shapes.append("none" if array is None else "x".join(map(str, array.shape)))
        if array is not None:
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    digest.update(struct.pack("<d", frame.timestamp))
    return {
        "sha256": digest.hexdigest(),
        "shapes": " ".join(shapes),
        "float": frame.vertices.dtype.name,
        "metadata": frame.metadata,
    }


def as_arrays(frame):
    """The slow decoder's frame as the codec would give it."""
    samples = (frame.upsample + 1) * (frame.upsample + 2) // 2
    color_shape = (-1, 3) if frame.faces is None else (-1, samples, 3)
    return Frame(
        np.array(frame.vertices, f"float{frame.precision}").reshape(-1, 3),
        None if frame.faces is None else np.array(frame.faces, np.int32).reshape(-1, 3),
        None if frame.colors is None else np.array(frame.colors, np.uint8).reshape(color_shape),
        frame.timestamp,
        frame.metadata,
    )


def describe_slowly(data):
    """A file's entry in hashes.json, by the slow decoder."""
    metadata, packets = slow_decoder.split_file(data)
    decoder = slow_decoder.Decoder()
    frames = [describe(as_arrays(decoder.decode(packet))) for packet in packets]
    return {"metadata": metadata, "frames": frames}
