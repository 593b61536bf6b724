"""Color samples to a texture that any renderer can draw.

Each sample is the center of one texel, and two faces share a cell of the image. The layout
depends only on the number of faces and on U, so the frames of a group share their UVs.
"""

import math
from typing import NamedTuple

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid

GUTTER = 1  # texels beside each face's legs, for renderers that sample a little outside it
NUDGE = 1 / 1024  # texels; a sampler that rounds its weights down still lands on the center


class Atlas(NamedTuple):
    image: np.ndarray  # (H, W, 3) uint8, top row first
    uvs: np.ndarray  # (F, 3, 2) float32, for each corner; v runs upward, as in OBJ


def bake_atlas(colors: np.ndarray) -> Atlas:
    """Lay out (F, S, 3) samples so that bilinear filtering never mixes two faces.

    Along an edge the filtered color is linear between that edge's samples, so faces that agree
    on their shared samples meet with no seam.
    """
    count, upsample = len(colors), (math.isqrt(8 * colors.shape[1] + 1) - 3) // 2
    texel_source = _cell(upsample)
    height, width = texel_source.shape
    cells = max(1, (count + 1) // 2)
    columns = math.ceil(math.sqrt(cells * height / width))
    rows = math.ceil(cells / columns)

    texels = np.zeros((rows * columns * 2, colors.shape[1] + upsample, 3), np.uint8)
    texels[:count, : colors.shape[1]] = colors
    texels[:count, colors.shape[1] :] = _past_hypotenuse(colors, upsample)
    strip_source = texel_source[:, None] + 2 * texels.shape[1] * np.arange(columns)[:, None]
    image = texels.reshape(rows, -1, 3).take(strip_source.ravel(), axis=1)

    corners = GUTTER + 0.5 + np.array([(0, 0), (upsample, 0), (0, upsample)])
    row, column = np.divmod(np.arange(cells), columns)
    origins = np.stack([column * width, row * height], axis=1)
    at = NUDGE + origins[:, None] + np.concatenate([corners, (width, height) - corners])
    uvs = (0, 1) + at.reshape(-1, 3, 2)[:count] / (columns * width, -rows * height)
    return Atlas(image.reshape(rows * height, columns * width, 3), uvs.astype(np.float32))


def _sample_numbers(upsample: int) -> np.ndarray:
    """[i, j]: the number of that sample. Those of `_past_hypotenuse` follow the face's own."""
    _, i, j = barycentric_grid(upsample).T
    numbers = np.zeros((upsample + 1, upsample + 1), np.intp)
    numbers[i, j] = np.arange(len(i))
    steps = np.arange(upsample)
    numbers[steps + 1, upsample - steps] = len(i) + steps
    return numbers


def _past_hypotenuse(colors: np.ndarray, upsample: int) -> np.ndarray:
    """(F, U, 3): the fourth texel of each square that the hypotenuse cuts.

    Putting it in the plane of the other three makes bilinear filtering linear in that square,
    unless the plane leaves 0..255.
    """
    numbers = _sample_numbers(upsample)
    i = np.arange(upsample)
    j = upsample - 1 - i
    ends = colors[:, numbers[i + 1, j]].astype(np.int16) + colors[:, numbers[i, j + 1]]
    return (ends - colors[:, numbers[i, j]]).clip(0, 255)


def _cell(upsample: int) -> np.ndarray:
    """(H, W): the sample that each texel shows. The second face is the first, turned half round."""
    numbers = _sample_numbers(upsample)
    j, i = np.indices((upsample + 1 + 2 * GUTTER, upsample + 4 + 2 * GUTTER)) - GUTTER
    first = numbers[i.clip(0, upsample), j.clip(0, upsample)]
    second = first[::-1, ::-1] + numbers.max() + 1
    return np.where(i + j <= upsample + 1, first, second)
