"""Textures, flat colors and vertex colors to color samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.convert.atlas import bake_atlas
from gpu_codec.frame import Frame, Texture, samples_per_face

BLOCK_SAMPLES = 1 << 18  # shaded at a time, which bounds the floating-point temporaries
UV_SLACK = 1e-3  # keeps rounded UVs from raising U by one, where texels and samples coincide


class Coat(NamedTuple):
    """The color of some of a mesh's faces: a texture, colors at the corners, or their product."""

    faces: np.ndarray  # (N,) which faces
    texture: Texture | None = None
    corner_colors: np.ndarray | None = None  # (N, 3, 3) float in 0..1
    linear: bool = False  # corner colors are linear light, as in glTF, and not sRGB


def to_linear(srgb: np.ndarray) -> np.ndarray:
    """Undo the sRGB transfer function. Both sides are in 0..1."""
    return np.where(srgb <= 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)


def to_srgb(linear: np.ndarray) -> np.ndarray:
    """Apply the sRGB transfer function. Both sides are in 0..1."""
    return np.where(linear <= 0.0031308, linear * 12.92, 1.055 * linear ** (1 / 2.4) - 0.055)


def to_bytes(colors: np.ndarray, linear: bool = False) -> np.ndarray:
    """uint8 sRGB from colors in 0..1."""
    colors = colors.clip(0, 1)
    return ((to_srgb(colors) if linear else colors) * 255 + 0.5).astype(np.uint8)


def detail_upsample(coats: Sequence[Coat]) -> int:
    """The U that keeps the detail of the mean textured face, or 1 with no texture."""
    textures = [coat.texture for coat in coats if coat.texture is not None]
    if not textures:
        return 1
    each = [t._replace(uvs=t.uvs * (1 - UV_SLACK)).detail_upsample() for t in textures]
    counts = [len(texture.uv_faces) for texture in textures]
    return math.ceil(math.sqrt(np.average(np.square(each), weights=counts)))


def paint(vertices: np.ndarray, faces: np.ndarray, coats: Sequence[Coat], upsample: int) -> Frame:
    """A frame colored by `coats`, which cover each face once.

    One plain texture is left for the encoder's backend to sample.
    """
    if len(coats) == 1 and coats[0].texture is not None and coats[0].corner_colors is None:
        return _textured(vertices, faces, coats[0].texture, upsample)
    colors = np.empty((len(faces), samples_per_face(upsample), 3), np.uint8)
    weights = barycentric_grid(upsample) / upsample
    step = max(1, BLOCK_SAMPLES // len(weights))
    for coat in coats:
        if coat.texture is not None:
            frame = _textured(vertices, faces[coat.faces], coat.texture, upsample)
            colors[coat.faces] = frame.colors
        if coat.corner_colors is None:
            continue
        for start in range(0, len(coat.faces), step):
            block = coat.faces[start : start + step]
            shade = weights @ coat.corner_colors[start : start + step]
            if coat.texture is not None:
                levels = np.arange(256) / 255
                shade *= (to_linear(levels) if coat.linear else levels)[colors[block]]
            colors[block] = to_bytes(shade, coat.linear)
    return Frame(vertices, faces, colors)


def resample(frame: Frame, upsample: int) -> Frame:
    """The same triangles at another U, with colors interpolated between the old samples."""
    image, uvs = bake_atlas(frame.colors)
    corners = np.arange(3 * len(uvs)).reshape(-1, 3)
    return Frame.from_texture(
        frame.vertices, frame.faces, uvs.reshape(-1, 2), image, corners, upsample
    )


def _textured(vertices: np.ndarray, faces: np.ndarray, texture: Texture, upsample: int) -> Frame:
    uvs, uv_faces, image, wrap = texture
    return Frame.from_texture(vertices, faces, uvs, image, uv_faces, upsample, wrap=wrap)
