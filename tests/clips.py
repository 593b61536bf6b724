"""Small generated clips, and ways to compare what comes back."""

import numpy as np

from bench.clips import in_decoded_order
from gpu_codec import Decoder, Encoder, Frame, Settings, refine
from gpu_codec.demo import demo_frames
from gpu_codec.frame import samples_per_face

UNIT_CUBE = ((0, 0, 0), (1, 1, 1))


def knot(count=4, rings=36, upsample=3):
    return [frame.to_host() for frame in demo_frames(count, rings, 64, upsample)]


def sheet(side=12, upsample=2, seed=0, origin=(0, 0, 0)):
    """A wavy square with smooth colors."""
    rng = np.random.default_rng(seed)
    x, y = np.mgrid[: side + 1, : side + 1].reshape(2, -1) / side
    phase = rng.uniform(0, 6, 3)
    vertices = np.stack([x, y, 0.5 + 0.2 * np.sin(5 * x + phase[0]) * np.cos(4 * y)], axis=1) * 0.9
    corner = (np.arange(side)[:, None] * (side + 1) + np.arange(side)).reshape(-1, 1)
    faces = np.concatenate(
        [corner + np.array(turn) for turn in ([0, side + 1, 1], [1, side + 1, side + 2])]
    )
    shade = 128 + 100 * np.sin(9 * vertices + phase)
    return Frame(vertices + origin, faces, refine(shade, faces, upsample).astype(np.uint8))


def cloud(count=600, seed=0):
    """Colored points on a sphere."""
    directions = np.random.default_rng(seed).normal(size=(count, 3))
    points = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return Frame(points.astype(np.float32), None, (128 + 120 * points).astype(np.uint8))


def random_clip(seed):
    """Awkward frames with settings to match: soups, collapsed faces, noise, one voxel, one face."""
    rng = np.random.default_rng(seed)
    depth = 1 + seed % 16
    upsample = (1, 2, 3, 5, 8, 13, 32)[seed % 7]
    count = int(rng.choice([1, 3, 20, 90]))
    vertices = rng.random((count, 3)) * rng.choice([1, 1, 1e-3, 0]) + rng.choice([0, 0, -3])
    faces = rng.integers(0, count, (1 if upsample == 32 else rng.choice([1, 7, 60]), 3))
    shape = (len(faces), samples_per_face(upsample), 3)
    if seed % 5 == 4:
        faces, shape = None, (count, 3)
    colors = rng.choice([0, 255], shape) if seed % 3 == 0 else rng.integers(0, 256, shape)
    frames = []
    for _ in range(3):
        dtype = np.float32 if seed % 2 else np.float64
        frames.append(
            Frame(
                vertices.astype(dtype), faces, None if seed % 11 == 10 else colors.astype(np.uint8)
            )
        )
        vertices = vertices + rng.normal(size=(count, 3)) * 2.0**-depth + rng.normal(size=3) / 50
        colors = (colors + rng.integers(-9, 10, shape)).clip(0, 255)
    settings = Settings(
        profile="baseline" if seed % 4 == 3 else "main",
        depth=depth,
        color_depth=int(np.clip(depth + rng.integers(-2, 3), 1, 16)),
        color_step=rng.choice([0.1, 4, 16, 300]),
        motion_step=rng.choice([0.02, 1, 9]),
        bounds=UNIT_CUBE,
        keep_order=faces is not None and seed % 6 == 1,
    )
    return frames, settings


def encode(frames, settings=None, backend="native"):
    encoder = Encoder(settings, backend)
    return [encoder.encode(frame) for frame in frames]


def decode(packets, backend="native"):
    decoder = Decoder(backend)
    return [decoder.decode(bytes(packet)).to_host() for packet in packets]


def assert_same_frames(these, those):
    assert len(these) == len(those)
    for this, that in zip(these, those, strict=True):
        assert this.vertices.dtype == that.vertices.dtype
        for name in ("vertices", "faces", "colors"):
            np.testing.assert_array_equal(getattr(this, name), getattr(that, name))


def vertex_error(source, packet, decoded):
    """The largest error of any coordinate."""
    return np.abs(source.vertices[packet.permutation.vertices] - decoded.vertices).max()


def color_error(source, packet, decoded):
    """The root mean squared error."""
    wanted = in_decoded_order(source.colors, source.upsample, packet.permutation)
    return np.sqrt(np.mean((wanted.astype(float) - decoded.colors) ** 2))
