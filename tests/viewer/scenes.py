"""Small frames whose pictures are easy to foresee."""

import threading
from contextlib import contextmanager

import numpy as np

import gpu_codec
from gpu_codec import Frame, Settings
from gpu_codec.viewer import BACKGROUND, Player

RED, GREEN, BLUE = (220, 30, 30), (30, 200, 30), (30, 30, 220)
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], np.float64)
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def squares(*placed, **more):
    """A flat unit square for each (color, offset)."""
    vertices = np.concatenate([SQUARE + offset for _, offset in placed])
    faces = np.concatenate([HALVES + 4 * number for number in range(len(placed))])
    colors = np.concatenate([np.full((2, 3, 3), color, np.uint8) for color, _ in placed])
    return Frame(vertices, faces, colors, **more)


def ball(count=20_000):
    """Evenly spread points on the unit sphere."""
    height, turn = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - 5**0.5)
    reach = np.sqrt(1 - height**2)
    return np.stack([reach * np.cos(turn), height, reach * np.sin(turn)], axis=1)


def where(picture, color):
    return (np.abs(np.asarray(picture, int) - color) <= 12).all(axis=-1)


def covered(picture):
    return ~where(picture, BACKGROUND)


def middle(picture):
    picture = np.asarray(picture)
    return picture[len(picture) // 2, picture.shape[1] // 2]


def write_clip(path, frames, **chosen):
    with gpu_codec.open(path, "w", Settings(**{"depth": 8, "color_step": 1} | chosen)) as out:
        for frame in frames:
            out.write(frame)
    return path


@contextmanager
def serving(path, *arguments, **more):
    with gpu_codec.open(path) as clip, Player(clip, *arguments, **more) as player:
        thread = threading.Thread(target=player.serve_forever, args=[0.01])
        thread.start()
        try:
            yield player
        finally:
            player.shutdown()
            thread.join()
