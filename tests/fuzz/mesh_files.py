"""Mutate valid mesh files and read them: each must give a sound frame or a `CodecError`.

    python -m tests.fuzz.mesh_files [ROUNDS [SEED]]

A failing input stays in the folder that is printed first.
"""

import json
import random
import re
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import DracoPy
import numpy as np

from gpu_codec import CodecError, CodecWarning, Frame, read_frames
from gpu_codec.formats import write_frame
from gpu_codec.frame import check_finite, check_indexes
from tests.formats.samples import TEXTURE, TRIANGLE, Gltf, ply, put, textured_obj, vertices

WORDS = [
    *(b"", b"0", b"-1", b"3", b"255", b"4294967295", b"9" * 30, b"1e308", b"-1e999", b"nan"),
    *(b"0.5", b"1,5", b"\\\n", b"\n", b"\0", b"\xff", b"/", b"..", b"x" * 300, b"list", b"double"),
]
VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2,
    5,
    0.5,
    1e308,
    10**30,
    5121,
    5126,
    "",
    "VEC4",
    "SCALAR",
    [],
    [0],
    {},
]


def seed_files(folder):
    """Pairs of a file to mutate and the frame to read afterwards."""
    obj = textured_obj(folder / "obj", "-s 2 2 -clamp on skin.png")
    put(obj, obj.read_text() + "v 1 1 1 1 0 0\nusemtl flat\nf 1 2 -1 3\nl 1 2\np 3\n")
    pairs = [(obj.with_name(name), obj) for name in ("a.obj", "a.mtl", "skin.png")]

    put(folder / "skin.png", TEXTURE)
    vertex = vertices(["uchar red", "uchar green", "short blue"], [[1, 2, 3]] * 3)
    properties = ["list uchar int vertex_index", "list uchar float texcoord", "int texnumber"]
    rows = [[[0, 1, 2, 1], [0.5] * 8, 0], [[0, 1], [], -1]]
    paths = []
    for encoding in ("ascii", "binary_big_endian"):
        for name in ("face", "tristrips"):
            data = ply(
                encoding,
                vertex,
                (name, properties, rows),
                comments=["comment TextureFile skin.png"],
            )
            paths.append(put(folder / f"{encoding}-{name}.ply", data))

    frame = Frame(np.array(TRIANGLE), np.array([[0, 1, 2]]), np.full((1, 6, 3), 99, np.uint8))
    paths += write_frame(frame, folder / "own.ply") + write_frame(frame, folder / "own.glb")
    paths.append(put(folder / "mesh.drc", DracoPy.encode(frame.vertices, frame.faces)))
    paths.append(_busy_gltf().save(folder))
    return pairs + [(path, path) for path in paths]


def _busy_gltf():
    model = Gltf()
    moved = {"KHR_texture_transform": {"offset": [0, 1], "rotation": 1, "scale": [2, 2]}}
    model.material(
        baseColorTexture=model.texture() | {"extensions": moved}, baseColorFactor=[1, 0, 1, 1]
    )
    model.attributes["COLOR_0"] = model.accessor([[9] * 4] * 3, "u1", normalized=True)
    model.attributes["JOINTS_0"] = model.accessor([[0] * 4] * 3, "u1")
    model.attributes["WEIGHTS_0"] = model.accessor([[0.25] * 4] * 3)
    model.primitive |= {
        "mode": 4,
        "indices": model.accessor([0, 1, 2], "u1"),
        "targets": [{"POSITION": 0}],
    }
    model["accessors"][0]["sparse"] = {
        "count": 1,
        "indices": {"bufferView": model.view(b"\1"), "componentType": 5121},
        "values": {"bufferView": 0, "byteOffset": 12},
    }
    child = model.add("nodes", {"mesh": 0, "skin": model.add("skins", {"joints": [0]})})
    model["nodes"][0] |= {"children": [child], "rotation": [0, 1, 0, 0], "weights": [0.5]}
    return model


def mutate_bytes(data, rng):
    pieces = re.split(rb"([\s/,:]+)", data)
    at = rng.randrange(len(data) + 1)
    match rng.randrange(5):
        case 0:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 1:
            return data[:at] + data[at + rng.randrange(30) :]
        case 2:
            return data[:at] + data[max(0, at - rng.randrange(60)) :]
        case kind:
            pieces[rng.randrange(len(pieces))] = rng.choice(WORDS if kind == 3 else pieces)
            return b"".join(pieces)


def mutate_json(data, rng):
    """Replace or remove one value, which keeps the text valid and so reaches deeper."""
    model = json.loads(data)
    containers, slots = [model], []
    for container in containers:
        for key in container if isinstance(container, dict) else range(len(container)):
            slots.append((container, key))
            if isinstance(container[key], dict | list):
                containers.append(container[key])
    container, key = rng.choice(slots)
    container[key] = rng.choice(VALUES)
    if rng.random() < 0.2:
        del container[key]
    return json.dumps(model).encode()


def read_soundly(path):
    """Whether the file was read. Any error but a `CodecError` from the reader is a finding."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", CodecWarning)
        try:
            (frame,) = read_frames(path, read_ahead=0)
        except CodecError:
            return False
        if frame.faces is not None:
            check_indexes(frame.faces, len(frame.vertices), "faces", "vertices")
            check_finite(frame.vertices, "vertices")
        assert frame.colors is None or frame.colors.dtype == np.uint8
    return True


def fuzz(folder, rounds, seed):
    """How many mutants were read (True) and refused (False)."""
    rng, outcomes = random.Random(seed), Counter()
    for victim, frame in seed_files(folder):
        assert read_soundly(frame)
        original = victim.read_bytes()
        mutate = mutate_json if victim.suffix == ".gltf" else mutate_bytes
        for _ in range(rounds):
            data = original
            for _ in range(rng.randint(1, 3)):
                data = mutate(data, rng)
            victim.write_bytes(data)
            outcomes[read_soundly(frame)] += 1
        victim.write_bytes(original)
    return outcomes


if __name__ == "__main__":
    options = dict(zip(("rounds", "seed"), map(int, sys.argv[1:]), strict=False))
    print(scratch := Path(tempfile.mkdtemp(prefix="gpu-codec-fuzz-")), flush=True)
    print(fuzz(scratch, **{"rounds": 2000, "seed": 0} | options))
