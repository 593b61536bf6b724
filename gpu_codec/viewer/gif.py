"""Pictures as an animated GIF."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from PIL import Image

_TICKS_PER_SECOND = 100
_MIN_TICKS = 2  # browsers stretch a shorter delay to a tenth of a second
_MAX_TICKS = 0xFFFF
_PALETTE_FRAMES = 8


def save_gif(pictures: Sequence[Image.Image], times: Sequence[float], file: BinaryIO) -> None:
    """Write a loop that keeps to `times`, in seconds. Frames past 50 a second are left out.

    All frames share one palette and none is dithered, so still parts do not flicker.
    """
    gaps = np.diff(times)
    usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1 / 30
    gaps = np.append(np.where(gaps > 0, gaps, usual), usual)
    shown: list[Image.Image] = []
    delays: list[int] = []
    owed = 0.0  # rounding is carried over, so that 30 frames take one second
    for picture, gap in zip(pictures, gaps.tolist(), strict=True):
        owed += min(gap * _TICKS_PER_SECOND, _MAX_TICKS - _MIN_TICKS)
        if round(owed) >= _MIN_TICKS or not shown:
            shown.append(picture)
            delays.append(max(round(owed), _MIN_TICKS))
            owed -= delays[-1]
    sample = np.vstack([np.asarray(each) for each in shown[:: len(shown) // _PALETTE_FRAMES + 1]])
    palette = Image.fromarray(sample).quantize(256, Image.Quantize.MEDIANCUT)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in shown)
    milliseconds = [1000 * ticks // _TICKS_PER_SECOND for ticks in delays]
    first.save(file, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
