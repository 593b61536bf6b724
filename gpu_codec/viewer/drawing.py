"""A frame as a picture, with no GPU and no browser."""

from dataclasses import replace

import numpy as np
from PIL import Image

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.convert.interpolation import surrounding_samples
from gpu_codec.frame import Frame
from gpu_codec.viewer.camera import Camera, View
from gpu_codec.viewer.raster import BATCH, DepthBuffer
from gpu_codec.viewer.surface import corner_normals, face_normals, point_size, unit

BACKGROUND = (236, 238, 241)
CLAY = np.array([214, 200, 180])
_LIGHT = unit(np.array([-0.4, -0.55, -0.75]))  # toward the lamp: left, above, and by the eye
_MAX_SUPERSAMPLED = 1 << 23  # pixels; at 4K and below, each is filtered from four times as many

Color = tuple[int, int, int]


def render(
    frame: Frame,
    view: View | Camera | None = None,
    *,
    background: Color = BACKGROUND,
    lit: bool = False,
) -> Image.Image:
    """An antialiased picture. Colors are shown as they are, unless `lit`; bare shapes are lit.

    A `View` is fitted to this frame. Give one `Camera` to draw several frames alike.
    """
    frame, lit = frame.to_host(), lit or not frame.has_colors
    camera = view if isinstance(view, Camera) else Camera.framing([frame.vertices], view or View())
    over = 2 if camera.width * camera.height <= _MAX_SUPERSAMPLED else 1
    fine = replace(
        camera, width=over * camera.width, height=over * camera.height, scale=over * camera.scale
    )
    image = np.full((fine.height, fine.width, 3), background, np.uint8)
    seen = fine.project(frame.vertices)
    if frame.faces is None:
        finite = np.isfinite(seen).all(axis=1)
        colors = frame.colors[finite] if frame.has_colors else None
        if finite.any():
            _draw_cloud(image, seen[finite], colors, over, lit)
    elif len(frame.faces):
        _draw_mesh(image, seen, frame, over, lit)
    return Image.fromarray(image).resize((camera.width, camera.height), Image.Resampling.HAMMING)


def _buffer_for(image: np.ndarray, seen: np.ndarray, slack: float = 0) -> DepthBuffer:
    return DepthBuffer(image.shape[1], image.shape[0], seen[:, 2].min(), seen[:, 2].max() + slack)


def _draw_cloud(
    image: np.ndarray, seen: np.ndarray, colors: np.ndarray | None, over: int, lit: bool
) -> None:
    side = max(int(np.ceil(point_size(seen))), over)
    buffer = _buffer_for(image, seen)
    buffer.draw_points(seen, side)
    items = buffer.items()
    covered = items >= 0
    paint = CLAY if colors is None else colors[items[covered]]
    light = _light(_depth_normals(buffer.depths(), covered, side)) if lit else 1
    image[covered] = paint * light


def _draw_mesh(image: np.ndarray, seen: np.ndarray, frame: Frame, over: int, lit: bool) -> None:
    corners, count = seen[frame.faces], len(frame.faces)
    buffer = _buffer_for(image, seen, slack=2 * over)
    buffer.draw_triangles(corners)
    # A face that has collapsed to a line or a point covers no pixel, so its samples are drawn,
    # just behind any surface that they lie in.
    collapsed = np.flatnonzero(np.abs(face_normals(corners)).max(axis=1) < 1e-6)
    grid = barycentric_grid(frame.upsample or 1) / (frame.upsample or 1)
    if len(collapsed):
        dots = (grid @ corners[collapsed]).reshape(-1, 3) + np.array([0, 0, 2 * over])
        buffer.draw_points(dots, 2 * over, first_item=count)
    items, pixels = buffer.items().ravel(), image.reshape(-1, 3)
    face, sample = np.divmod(items[items >= count] - count, len(grid))
    pixels[items >= count] = frame.colors[collapsed[face], sample] if frame.has_colors else CLAY

    normals = corner_normals(seen, frame.faces).astype(np.float32) if lit else None
    covered = np.flatnonzero((items >= 0) & (items < count))
    for start in range(0, len(covered), BATCH):
        pixel = covered[start : start + BATCH]
        face = items[pixel]
        row, column = np.divmod(pixel, image.shape[1])
        s, t = _barycentric(corners.take(face, axis=0), column + 0.5, row + 0.5)
        paint = _interpolated(frame, face, s, t) if frame.has_colors else CLAY
        if normals is not None:
            weights = np.array([1 - s - t, s, t], np.float32)
            paint = paint * _light(np.einsum("kn,nkc->nc", weights, normals.take(face, axis=0)))
        pixels[pixel] = paint + 0.5


def _barycentric(
    corners: np.ndarray, x: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of corners 1 and 2, kept inside the face."""
    (x0, y0, _), (x1, y1, _), (x2, y2, _) = corners.transpose(1, 2, 0)
    area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
    area[area == 0] = 1
    s = (((x - x0) * (y2 - y0) - (x2 - x0) * (y - y0)) / area).clip(0, 1)
    return s, (((x1 - x0) * (y - y0) - (x - x0) * (y1 - y0)) / area).clip(0, 1 - s)


def _interpolated(frame: Frame, face: np.ndarray, s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Colors that are linear between the three samples around each place."""
    assert frame.upsample is not None
    numbers, weights = surrounding_samples(s * frame.upsample, t * frame.upsample, frame.upsample)
    samples = frame.colors.reshape(-1, 3).take(face * frame.colors.shape[1] + numbers, axis=0)
    return np.einsum("kn,knc->nc", weights.astype(np.float32), samples.astype(np.float32))


def _depth_normals(depths: np.ndarray, covered: np.ndarray, reach: int) -> np.ndarray:
    """The covered pixels' normals, from slopes that span a few points and so hide their steps."""
    rows, columns = np.nonzero(covered)
    here = depths[rows, columns]
    slopes = np.zeros((2, len(here)))
    offsets = [(y * reach, x * reach) for y in range(-2, 3) for x in range(-2, 3) if x or y]
    for down, across in offsets:
        at = (rows + down).clip(0, len(depths) - 1), (columns + across).clip(0, depths.shape[1] - 1)
        limit = 3 * np.hypot(down, across)  # a steeper step is the edge of something else
        slopes += np.outer((across, down), (depths[at] - here).clip(-limit, limit))
    slopes /= sum(across**2 for _, across in offsets)
    return np.stack([*slopes, np.full(len(here), -1.0)], axis=1)


def _light(normals: np.ndarray) -> np.ndarray:
    """(N, 1), up to 1: a lamp, and a light at the eye. Both sides of a face are lit alike."""
    normals = unit(normals) * np.where(normals[:, 2:] > 0, -1, 1)
    light = 0.3 + 0.5 * (normals @ _LIGHT).clip(0) - 0.25 * normals[:, 2]
    return light[:, None].clip(0, 1)
