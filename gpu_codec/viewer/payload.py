"""A clip and its frames as the player's page takes them."""

import json
from typing import Any

import numpy as np

from cpu_fallback.interface import WRAPS, TextureMap
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import to_host
from gpu_codec.backend import backend_for
from gpu_codec.clip import Clip
from gpu_codec.frame import Frame
from gpu_codec.viewer.surface import face_normals, point_size

_COLLAPSED_AREA = 1e-9  # in radii squared: a voxel's face at depth 16


def timeline(clip: Clip) -> list[dict[str, Any]]:
    """Each frame's bits, and the seconds that it stays in view. A damaged packet has no bits."""
    entries: list[dict[str, Any]] = []
    fps, last_time = 30.0, None
    for packet in clip.packets():
        fps = packet.header.fps if packet and packet.header else fps
        time = packet.timestamp(fps) if packet else None
        if time is not None and last_time is not None and 0 < time - last_time < np.inf:
            entries[-1]["seconds"] = time - last_time
        last_time = time
        entries.append({"seconds": 1 / fps, "key": False, "geometry": 0, "color": 0})
        if packet:
            color = 8 * packet.sizes["color"]
            entries[-1].update(key=packet.keyframe, geometry=8 * len(packet) - color, color=color)
    return entries


def pack_frame(frame: Frame) -> bytes:
    """The size of a JSON head, the head, and the arrays that it lists, each padded to 4 bytes.

    Positions are relative to the head's `center` and `radius`, so float32 holds any units.
    """
    vertices, kept = to_host(frame.vertices).astype(np.float64), slice(None)
    if frame.faces is None and not np.isfinite(vertices).all():
        kept = np.isfinite(vertices).all(axis=1)
        vertices = vertices[kept]
    low, high = np.zeros((2, 3))
    if len(vertices):
        low, high = np.array([(column.min(), column.max()) for column in vertices.T]).T
    center, half = (low + high) / 2, (high - low) / 2
    radius = float(np.hypot.reduce(half)) or 1.0
    positions = (vertices - center) / radius
    head = {"center": center.tolist(), "half": half.tolist(), "radius": radius, "pointSize": 0.0}
    if frame.faces is None:
        arrays = {"points": positions.astype("<f4")}
        if frame.has_colors:
            arrays["pointColors"] = to_host(frame.colors)[kept]
        head["pointSize"] = point_size(positions)
    else:
        arrays = _mesh_arrays(frame, positions)
        head["upsample"] = frame.upsample or 0
        if frame.texture:
            head["imageSize"] = frame.texture.image.shape[1::-1]
            head["wrap"] = [WRAPS.index(wrap) for wrap in frame.texture.wrap]
    head["arrays"] = [(name, array.dtype.name, array.size) for name, array in arrays.items()]
    text = json.dumps(head).encode()
    parts = [len(text).to_bytes(4, "little"), text, *(each.tobytes() for each in arrays.values())]
    return b"".join(piece for part in parts for piece in (part, bytes(-len(part) % 4)))


def _mesh_arrays(frame: Frame, positions: np.ndarray) -> dict[str, np.ndarray]:
    faces = to_host(frame.faces)
    arrays = {"vertices": positions.astype("<f4"), "faces": faces.astype("<u4")}
    # A face that has collapsed to a line or a point covers no pixel, so it goes as its samples.
    corners = positions.take(faces, axis=0)
    collapsed = np.flatnonzero((np.abs(face_normals(corners)) < _COLLAPSED_AREA).all(axis=1))
    upsample = frame.upsample or 1
    arrays["points"] = (barycentric_grid(upsample) / upsample @ corners[collapsed]).astype("<f4")
    if texture := frame.texture:
        texture.check()
        uvs, uv_faces, image = map(to_host, texture[:3])
        arrays |= {"uvs": uvs[uv_faces].astype("<f4"), "image": image}
        part = TextureMap(uvs, uv_faces[collapsed], image, texture.wrap)
        arrays["pointColors"] = backend_for(image).sample_texture(part, upsample)
    elif frame.has_colors:
        colors = to_host(frame.colors)
        arrays |= {"samples": colors, "pointColors": colors[collapsed]}
    return arrays
