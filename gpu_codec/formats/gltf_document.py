"""The glTF container: its JSON, buffers, accessors and images. `gltf` makes a mesh of them."""

import base64
import json
import struct
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np

from gpu_codec.formats.reading import Reading
from gpu_codec.formats.text import narrow

Json = dict[str, Any]

GLB_MAGIC, JSON_CHUNK, BINARY_CHUNK = b"glTF", b"JSON", b"BIN\0"
COMPONENT_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
# Instances, and accessors with no buffer, make numbers out of no bytes. This many are allowed.
FREE_NUMBERS = 1 << 24
NUMBERS_PER_BYTE = 64


class Document:
    """Whatever breaks the specification raises ValueError, KeyError or TypeError."""

    def __init__(self, data: bytes, reading: Reading) -> None:
        self._reading = reading
        self._allowance = FREE_NUMBERS + NUMBERS_PER_BYTE * len(data)
        self._buffers: dict[int, memoryview] = {}
        self._images: dict[int, Path | bytes] = {}
        self._binary_chunk: memoryview | None = None
        if data.startswith(GLB_MAGIC):
            data = self._unpack_glb(memoryview(data))
        try:
            self.json: Json = json.loads(narrow(data).rstrip(b"\0").decode(errors="replace"))
        except json.JSONDecodeError as error:
            reading.fail(f"line {error.lineno}: it is neither GLB nor valid JSON ({error.msg})")
        version = str(self.json["asset"]["version"])
        if version.partition(".")[0] != "2":
            reading.fail(f"it is glTF {version!r}, and only version 2 can be read")

    def item(self, kind: str, index: Any) -> Json:
        items = self.json.get(kind, [])
        if not isinstance(index, int) or not 0 <= index < len(items):
            raise ValueError(f"it refers to {kind}[{index!r}], but has {len(items)} {kind}")
        return items[index]

    def spend(self, numbers: int) -> None:
        """Account for memory before it is allocated."""
        self._allowance -= numbers
        if self._allowance < 0:
            self._reading.fail("it asks for far more geometry than its size can back")

    def view(self, index: Any) -> memoryview:
        view = self.item("bufferViews", index)
        buffer = self._buffer(view["buffer"])
        start, length = view.get("byteOffset", 0), view["byteLength"]
        if min(start, length) < 0 or start + length > len(buffer):
            raise ValueError(
                f"bufferViews[{index}] ends at byte {start + length}, but its buffer has "
                f"{len(buffer)}. Is it cut short?"
            )
        return buffer[start : start + length]

    def accessor(self, index: Any, decoded: np.ndarray | None = None) -> np.ndarray:
        """(count, width), with normalized integers as floats. `decoded` replaces its buffer."""
        accessor = self.item("accessors", index)
        dtype, width = (
            np.dtype(COMPONENT_TYPES[accessor["componentType"]]),
            WIDTHS[accessor["type"]],
        )
        count = accessor["count"]
        if decoded is not None:
            values = decoded
            self.spend(values.size)
        elif "bufferView" in accessor:
            values = self._rows(accessor, count, width, dtype, index)
        else:
            self.spend(max(count, 0) * width)
            values = np.zeros((count, width), dtype)
        if sparse := accessor.get("sparse"):
            index_type = np.dtype(COMPONENT_TYPES[sparse["indices"]["componentType"]])
            rows = self._rows(sparse["indices"], sparse["count"], 1, index_type, index)
            rows = checked_indexes(rows, len(values), f"sparse accessors[{index}]")
            values[rows] = self._rows(sparse["values"], sparse["count"], width, dtype, index)
        if accessor.get("normalized") and values.dtype.kind != "f":
            return np.maximum(values / np.iinfo(dtype).max, -1)
        return values

    def image(self, index: Any) -> Path | bytes:
        image = self.item("images", index)
        if index not in self._images:
            self._images[index] = (
                self._resolve(image["uri"], "texture")
                if "uri" in image
                else bytes(self.view(image["bufferView"]))
            )
        return self._images[index]

    def _rows(self, place: Json, count: int, width: int, dtype: np.dtype, index: int) -> np.ndarray:
        data = self.view(place["bufferView"])
        size, start = width * dtype.itemsize, place.get("byteOffset", 0)
        stride = self.item("bufferViews", place["bufferView"]).get("byteStride") or size
        if (
            stride < size
            or min(start, count) < 0
            or start + (count - 1) * stride + size > len(data)
        ):
            raise ValueError(
                f"accessors[{index}] has {count} items, which its {len(data)} bytes cannot hold"
            )
        self.spend(count * width)
        strides = (stride, dtype.itemsize)
        return np.ndarray((count, width), dtype, data, start, strides).copy()

    def _buffer(self, index: Any) -> memoryview:
        buffer = self.item("buffers", index)
        if index not in self._buffers:
            if "uri" not in buffer and self._binary_chunk is not None and index == 0:
                return self._binary_chunk
            source = self._resolve(buffer["uri"], "buffer")
            if isinstance(source, Path):
                # One file, named again and again.
                if sum(file.path == source for file in self._reading.files) > 1:
                    self.spend(NUMBERS_PER_BYTE * source.stat().st_size)
                source = source.read_bytes()
                self._allowance += NUMBERS_PER_BYTE * len(source)
            self._buffers[index] = memoryview(source)
        return self._buffers[index]

    def _resolve(self, uri: str, kind: str) -> Path | bytes:
        if not uri.startswith("data:"):
            return self._reading.locate([unquote(uri), uri], kind, self._reading.path)
        media_type, _, payload = uri.partition(",")
        data = unquote_to_bytes(payload)
        return base64.b64decode(data + b"==") if media_type.endswith(";base64") else data

    def _unpack_glb(self, data: memoryview) -> bytes:
        """Keep the binary chunk, and return the JSON one."""
        if len(data) < 20:
            self._reading.fail("it ends within its GLB header. Is it cut short?")
        version, length = struct.unpack_from("<II", data, 4)
        if version != 2:
            self._reading.fail(f"it is GLB version {version}, and only version 2 can be read")
        if length > len(data):
            self._reading.fail(f"it has {len(data)} of its {length} bytes. Is it cut short?")
        chunks: dict[bytes, memoryview] = {}
        at = 12
        while at + 8 <= length:
            size, kind = struct.unpack_from("<I4s", data, at)
            chunks.setdefault(kind, data[at + 8 : at + 8 + size])
            at += 8 + size
        self._binary_chunk = chunks.get(BINARY_CHUNK)
        return bytes(chunks.get(JSON_CHUNK, b""))


def checked_indexes(values: np.ndarray, count: int, owner: str) -> np.ndarray:
    """A flat int32 copy of indexes that are all below `count`."""
    if values.dtype.kind == "f":
        raise ValueError(f"{owner} has indexes that are not integers")
    if values.size and not 0 <= values.min() <= values.max() < count:
        bad = values.max() if values.max() >= count else values.min()
        raise ValueError(f"{owner} uses index {bad}, but there are {count}, counted from 0")
    return values.astype(np.int32).ravel()
