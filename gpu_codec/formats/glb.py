"""Writing GLB: one node, one unlit primitive."""

import json
import struct
from pathlib import Path

import numpy as np

from gpu_codec.convert.atlas import bake_atlas
from gpu_codec.convert.materials import to_linear
from gpu_codec.errors import FormatError
from gpu_codec.formats.gltf import POINTS, SOURCE_VERTICES, TRIANGLES
from gpu_codec.formats.gltf_document import (
    BINARY_CHUNK,
    COMPONENT_TYPES,
    GLB_MAGIC,
    JSON_CHUNK,
    WIDTHS,
    Json,
)
from gpu_codec.formats.gltf_materials import CLAMP_TO_EDGE, UNLIT
from gpu_codec.formats.images import encode_png
from gpu_codec.frame import Frame

_ARRAY_BUFFER, _ELEMENT_ARRAY_BUFFER = 34962, 34963
_LINEAR = 9729  # with no mipmaps, which would mix the atlas's faces
_COMPONENT_CODES = {np.dtype(name): code for code, name in COMPONENT_TYPES.items()}
_TYPE_NAMES = {width: name for name, width in WIDTHS.items()}


def encode_glb(frame: Frame, path: Path) -> list[bytes]:
    if frame.faces is None:  # glTF forbids NaN
        finite = np.isfinite(frame.vertices).all(axis=1)
        frame = Frame(
            frame.vertices[finite], None, frame.colors[finite] if frame.has_colors else None
        )
    builder = _Builder()
    if len(frame.vertices if frame.faces is None else frame.faces):
        builder.add_frame(frame)
    try:
        return [builder.pack()]
    except (struct.error, ValueError) as error:
        raise FormatError(f"{path}: the frame is too large for GLB. Write PLY or OBJ") from error


class _Builder:
    def __init__(self) -> None:
        self.json: Json = {
            "asset": {"version": "2.0", "generator": "gpu-codec"},
            "scene": 0,
            "scenes": [{}],  # glTF allows no empty array, so an empty frame is this and no more
        }
        self.binary = bytearray()

    def add_frame(self, frame: Frame) -> None:
        origin = _origin(frame.vertices)
        positions = (frame.vertices - origin).astype("<f4")
        attributes: Json = {}
        primitive: Json = {"attributes": attributes}
        primitive["mode"] = POINTS if frame.faces is None else TRIANGLES
        surface: Json = {"metallicFactor": 0}
        if frame.faces is None and frame.has_colors:
            colors = to_linear(np.arange(256) / 255).astype("<f4")[frame.colors]
            attributes["COLOR_0"] = self._accessor(colors, _ARRAY_BUFFER)
        elif frame.faces is not None:
            corners = frame.faces.astype("<u4").reshape(-1, 1)
            if frame.has_colors:  # each corner has its own UV, so it needs its own vertex
                positions = positions[corners[:, 0]]
                primitive["extras"] = {SOURCE_VERTICES: self._accessor(corners)}
                attributes["TEXCOORD_0"], surface["baseColorTexture"] = self._atlas(frame.colors)
            else:
                primitive["indices"] = self._accessor(corners, _ELEMENT_ARRAY_BUFFER)
        bounds = {"min": positions.min(axis=0).tolist(), "max": positions.max(axis=0).tolist()}
        attributes["POSITION"] = self._accessor(positions, _ARRAY_BUFFER, bounds)
        if frame.has_colors:
            material = {"pbrMetallicRoughness": surface, "doubleSided": True}
            primitive["material"] = self._add("materials", material | {"extensions": {UNLIT: {}}})
            self._add("extensionsUsed", UNLIT)
        node: Json = {"mesh": self._add("meshes", {"primitives": [primitive]})}
        if origin.any():
            node["translation"] = origin.tolist()
        self.json["scenes"] = [{"nodes": [self._add("nodes", node)]}]

    def pack(self) -> bytes:
        if self.binary:
            self._add("buffers", {"byteLength": len(self.binary)})
        text = json.dumps(self.json, separators=(",", ":"), allow_nan=False).encode()
        text += b" " * (-len(text) % 4)
        parts = [struct.pack("<I4s", len(text), JSON_CHUNK) + text]
        if self.binary:
            parts.append(struct.pack("<I4s", len(self.binary), BINARY_CHUNK) + self.binary)
        return b"".join([struct.pack("<4sII", GLB_MAGIC, 2, 12 + sum(map(len, parts))), *parts])

    def _atlas(self, colors: np.ndarray) -> tuple[int, Json]:
        """The accessor of its UVs, and a reference to its texture."""
        image, uvs = bake_atlas(colors)
        flipped = ((0, 1) + uvs.reshape(-1, 2) * (1, -1)).astype("<f4")
        png = {"bufferView": self._view(encode_png(image)), "mimeType": "image/png"}
        sampler = {"magFilter": _LINEAR, "minFilter": _LINEAR}
        sampler |= {"wrapS": CLAMP_TO_EDGE, "wrapT": CLAMP_TO_EDGE}
        texture = {"source": self._add("images", png), "sampler": self._add("samplers", sampler)}
        return self._accessor(flipped, _ARRAY_BUFFER), {"index": self._add("textures", texture)}

    def _accessor(self, rows: np.ndarray, target: int = 0, bounds: Json | None = None) -> int:
        accessor = {
            "bufferView": self._view(rows.tobytes(), target),
            "componentType": _COMPONENT_CODES[rows.dtype],
            "count": len(rows),
            "type": _TYPE_NAMES[rows.shape[1]],
        }
        return self._add("accessors", accessor | (bounds or {}))

    def _view(self, data: bytes, target: int = 0) -> int:
        view = {"buffer": 0, "byteOffset": len(self.binary), "byteLength": len(data)}
        self.binary += data + bytes(-len(data) % 4)
        return self._add("bufferViews", view | ({"target": target} if target else {}))

    def _add(self, kind: str, item: object) -> int:
        self.json.setdefault(kind, []).append(item)
        return len(self.json[kind]) - 1


def _origin(vertices: np.ndarray) -> np.ndarray:
    """Zero, or the middle of a frame that lies too far away for float32 positions."""
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    middle = low / 2 + high / 2
    far = vertices.dtype == np.float64 and np.abs(middle).max() > (high - low).max()
    return middle if far else np.zeros(3, vertices.dtype)
