"""Refinement and color interpolation (Algorithm 11), a batch of faces at a time."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from cpu_fallback.interface import TextureMap
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import to_host
from gpu_codec.backend import Backend, load_backend
from gpu_codec.convert.interpolation import surrounding_samples
from gpu_codec.frame import Frame, samples_per_face

INTERPOLATION = 4
"""U_interp: the dense cloud has this many times the samples along each edge."""

BARE_UPSAMPLE = 10
"""The paper's U, for faces that have no color and so no U of their own."""

BATCH_POINTS = 1 << 18


def batches(faces: int, upsample: int) -> Iterator[slice]:
    step = max(BATCH_POINTS // samples_per_face(upsample), 1)
    return (slice(start, start + step) for start in range(0, faces, step))


def point_batches(count: int) -> Iterator[slice]:
    return (slice(start, start + BATCH_POINTS) for start in range(0, count, BATCH_POINTS))


def colors_at(frame: Frame, faces: slice, upsample: int) -> np.ndarray:
    """(F, S, 3) float32 at any U: sampled if the frame has a texture, and else interpolated."""
    if (texture := frame.texture) is not None:
        part = TextureMap(texture.uvs, texture.uv_faces[faces], texture.image, texture.wrap)
        return _sampler().sample_texture(part, upsample).astype(np.float32)
    colors = to_host(frame.colors[faces]).astype(np.float32)
    if upsample == frame.upsample:
        return colors
    (first, *others), (_, *weights) = _stencil(frame.upsample, upsample)
    by_sample = np.ascontiguousarray(colors.transpose(1, 0, 2))
    base = by_sample[first]
    dense = base.copy()  # adding differences leaves a flat color exact
    for other, weight in zip(others, weights, strict=True):
        dense += (by_sample[other] - base) * weight[:, None, None]
    return np.ascontiguousarray(dense.transpose(1, 0, 2))


@cache
def _stencil(coarse: int, fine: int) -> tuple[np.ndarray, np.ndarray]:
    _, i, j = barycentric_grid(fine).T * coarse / fine
    numbers, weights = surrounding_samples(i, j, coarse)
    return numbers, weights.astype(np.float32)


@cache
def _sampler() -> Backend:
    return load_backend("native", threads=1)
