"""Small files for the tests to read, and ways to read them."""

import base64
import io
import json
import warnings

import numpy as np
import pytest
from PIL import Image

from gpu_codec import CodecWarning, read_frames
from gpu_codec.errors import FormatError

RED, GREEN, BLUE, WHITE = [255, 0, 0], [0, 255, 0], [0, 0, 255], [255, 255, 255]
# Seen with v upward: red at (0, 0), green at (1, 0), blue at (0, 1).
TEXTURE = np.array([[BLUE, WHITE], [RED, GREEN]], np.uint8)
TRIANGLE = [[0, 0, 0], [1.5, 0, 0], [0, 2.25, -1]]
VERTICES = "v 0 0 0\nv 1.5 0 0\nv 0 2.25 -1\n"
MAPPED = VERTICES + "vt 0.25 0.25\nvt 0.75 0.25\nvt 0.25 0.75\nf 1/1 2/2 3/3\n"

OLD_NAMES = ["char", "uchar", "short", "ushort", "int", "uint", "float", "double"]
NEW_NAMES = ["int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"]
DTYPES = dict(zip(OLD_NAMES + NEW_NAMES, NEW_NAMES * 2, strict=True))
XYZ = ["float x", "float y", "float z"]


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        Image.fromarray(content).save(path, lossless=True)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def textured_obj(folder, map_line="skin.png", image="skin.png"):
    put(folder / "a.mtl", f"newmtl skin\nKd 0.5 0.5 0.5\nmap_Kd {map_line}\n")
    if image:
        put(folder / image, TEXTURE)
    return put(folder / "a.obj", "mtllib a.mtl\nusemtl skin\n" + MAPPED)


def read(path, *args, **options):
    """The only frame, whatever it warns of."""
    with warnings.catch_warnings(action="ignore", category=CodecWarning):
        (frame,) = read_frames(path, *args, **options)
    return frame


def corner_colors(frame):
    """For each face, the colors at its three corners."""
    return frame.colors[:, [0, -1, frame.upsample]].tolist()


def refusal(path, **options):
    with pytest.raises(FormatError) as caught:
        read(path, **options)
    return str(caught.value)


def ply(encoding, *elements, comments=()):
    """Each element is its name, its properties and its rows."""
    header, body = ["ply", f"format {encoding} 1.0", *comments], b""
    for name, properties, rows in elements:
        header += [f"element {name} {len(rows)}", *(f"property {p}" for p in properties)]
        for row in rows:
            values = []
            for words, value in zip(map(str.split, properties), row, strict=True):
                if words[0] == "list":
                    values += [(words[1], len(value)), *((words[2], item) for item in value)]
                else:
                    values.append((words[0], value))
            if encoding == "ascii":
                body += " ".join(str(value) for _, value in values).encode() + b"\n"
                continue
            for kind, value in values:
                array = np.array(value, DTYPES[kind])
                body += (array.byteswap() if "big" in encoding else array).tobytes()
    return "\n".join([*header, "end_header\n"]).encode() + body


def vertices(properties=(), rows=((),) * 3):
    return (
        "vertex",
        [*XYZ, *properties],
        [[*v, *row] for v, row in zip(TRIANGLE, rows, strict=True)],
    )


def png_bytes(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "PNG")
    return file.getvalue()


def data_uri(data):
    return "data:application/octet-stream;base64," + base64.b64encode(data).decode()


class Gltf(dict):
    """A glTF document of one primitive, for a test to change."""

    def __init__(self, positions=TRIANGLE):
        super().__init__(asset={"version": "2.0"}, scenes=[{"nodes": [0]}], nodes=[{"mesh": 0}])
        self.attributes = {"POSITION": self.accessor(positions)}
        self.primitive = {"attributes": self.attributes}
        self.add("meshes", {"primitives": [self.primitive]})

    def add(self, kind, item):
        self.setdefault(kind, []).append(item)
        return len(self[kind]) - 1

    def view(self, data, **more):
        buffer = self.add("buffers", {"uri": data_uri(data), "byteLength": len(data)})
        return self.add("bufferViews", {"buffer": buffer, "byteLength": len(data), **more})

    def accessor(self, rows, dtype="<f4", **more):
        rows = np.array(rows, dtype).reshape(len(rows), -1)
        codes = {"i1": 5120, "u1": 5121, "<i2": 5122, "<u2": 5123, "<u4": 5125, "<f4": 5126}
        kind = {1: "SCALAR", 16: "MAT4"}.get(rows.shape[1], f"VEC{rows.shape[1]}")
        layout = {"componentType": codes[dtype], "type": kind, "count": len(rows)}
        return self.add("accessors", {"bufferView": self.view(rows.tobytes()), **layout, **more})

    def material(self, **surface):
        self.primitive["material"] = self.add("materials", {"pbrMetallicRoughness": surface})

    def texture(self, image=TEXTURE):
        """Lay `image` on the triangle as MAPPED does, and return the reference to it."""
        self.attributes["TEXCOORD_0"] = self.accessor([[0.25, 0.75], [0.75, 0.75], [0.25, 0.25]])
        source = self.add("images", {"uri": data_uri(png_bytes(image))})
        return {"index": self.add("textures", {"source": source})}

    def save(self, folder, name="a.gltf"):
        return put(folder / name, json.dumps(self))
