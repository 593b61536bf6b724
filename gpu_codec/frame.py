"""One instant of a capture: a triangle cloud or a point cloud."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from cpu_fallback.interface import WRAPS, TextureMap
from gpu_codec.arrays import Array, Producers, adopt, to_host
from gpu_codec.backend import backend_for
from gpu_codec.errors import FrameError

MAX_UPSAMPLE = 64
MAX_DEFAULT_UPSAMPLE = 32
MAX_TEXTURE_SIDE = 1 << 16


def samples_per_face(upsample: int) -> int:
    """S: how many color samples a face holds at the upsampling factor U."""
    return (upsample + 1) * (upsample + 2) // 2


class Texture(TextureMap):
    """An image and how it lies on the faces: `uvs`, `uv_faces`, `image` and `wrap`."""

    def check(self) -> None:
        """Raise `FrameError` if a corner's UV is missing or not finite."""
        check_indexes(to_host(self.uv_faces), len(self.uvs), "uv_faces", "UVs")
        check_finite(to_host(self.uvs), "uvs")

    def detail_upsample(self) -> int:
        """The smallest U that gives the mean face a sample for each of its texels."""
        self.check()
        corners = to_host(self.uvs).astype(np.float64)[to_host(self.uv_faces)]
        a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        doubled_area = np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum() / max(len(corners), 1)
        height, width = self.image.shape[:2]
        return max(
            1, math.ceil(min(math.sqrt(doubled_area * height * width), MAX_DEFAULT_UPSAMPLE))
        )


class Frame:
    """A triangle cloud or, with no faces, a point cloud. Arrays are viewed, not copied.

    vertices: (V, 3) float, in the user's units.
    faces: (F, 3) integer, or None.
    colors: uint8 sRGB. (F, S, 3) with S = (U+1)(U+2)/2, where sample (i, j) lies at
        v0 + (v1 - v0) i/U + (v2 - v0) j/U and the i loop is outside the j loop;
        (V, 3) for a point cloud; None for geometry alone.
    timestamp: seconds. None means the frame's number over the frame rate.
    metadata: anything that JSON can hold, under string keys.
    """

    def __init__(
        self,
        vertices: Any,
        faces: Any = None,
        colors: Any = None,
        timestamp: float | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self.vertices: Array = _checked(vertices, "vertices", ("V", 3), "fiu")
        self.faces: Array = None if faces is None else _checked(faces, "faces", ("F", 3), "iu")
        self.texture: Texture | None = None
        self.upsample: int | None = None
        self._colors: Array = None
        self.producers = Producers()
        self.colors = colors
        if timestamp is not None and not (isinstance(timestamp, Real) and math.isfinite(timestamp)):
            raise FrameError(f"timestamp must be a finite number of seconds, not {timestamp!r}")
        if metadata is not None and not isinstance(metadata, Mapping):
            raise FrameError(f"metadata must be a dict, not {type(metadata).__name__}")
        self.timestamp = timestamp
        self.metadata: dict[str, Any] = dict(metadata or {})

    @classmethod
    def from_texture(
        cls,
        vertices: Any,
        faces: Any,
        uvs: Any,
        texture: Any,
        uv_faces: Any = None,
        upsample: int | None = None,
        *,
        wrap: str | tuple[str, str] = "repeat",
        timestamp: float | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> Self:
        """A frame whose colors are sampled from `texture`, (H, W, 3) uint8, when they are needed.

        `uv_faces` indexes `uvs` and defaults to `faces`. `upsample` defaults to what keeps the
        texture's detail, which is worked out on the host: give it for arrays on a device.
        `wrap` is "repeat", "clamp" or "mirror", or one of those for each of u and v.
        """
        frame = cls(vertices, faces, None, timestamp, metadata)
        if frame.faces is None:
            raise FrameError("a textured frame needs faces")
        wraps = (wrap, wrap) if isinstance(wrap, str) else wrap
        if len(wraps) != 2 or not set(wraps) <= set(WRAPS):
            raise FrameError(f"wrap must be repeat, clamp or mirror, not {wrap!r}")
        image = _checked(texture, "texture", ("H", "W", 3), "B")
        if not all(0 < side <= MAX_TEXTURE_SIDE for side in image.shape[:2]):
            raise FrameError(f"texture sides must be 1 to {MAX_TEXTURE_SIDE}, not {image.shape}")
        corners = frame.faces if uv_faces is None else uv_faces
        frame.texture = Texture(
            _checked(uvs, "uvs", ("T", 2), "fiu"),
            _checked(corners, "uv_faces", (len(frame.faces), 3), "iu"),
            image,
            wraps,
        )
        frame.producers.note(*frame.texture[:3])
        if upsample is None:
            upsample = frame.texture.detail_upsample()
        if not (isinstance(upsample, Integral) and 1 <= upsample <= MAX_UPSAMPLE):
            raise FrameError(f"upsample must be from 1 to {MAX_UPSAMPLE}, not {upsample!r}")
        frame.upsample = int(upsample)
        return frame

    @property
    def colors(self) -> Array:
        """The color samples. A textured frame samples its image on first use."""
        if self._colors is None and self.texture is not None and self.upsample is not None:
            self.producers.follow()
            self.texture.check()
            backend = backend_for(self.texture.image)
            self._colors = backend.sample_texture(self.texture, self.upsample)
            self.producers.note(self._colors)
        return self._colors

    @colors.setter
    def colors(self, colors: Any) -> None:
        upsample = None
        if colors is not None and self.faces is None:
            colors = _checked(colors, "colors", (len(self.vertices), 3), "B")
        elif colors is not None:
            colors = _checked(colors, "colors", (len(self.faces), "S", 3), "B")
            upsample = _upsample_of(colors.shape[1])
        self._colors, self.upsample, self.texture = colors, upsample, None
        self.producers.note(self.vertices, self.faces, colors)

    @property
    def has_colors(self) -> bool:
        """Whether `colors` is an array. Asking does not sample the texture."""
        return self._colors is not None or self.texture is not None

    def to_host(self) -> "Frame":
        """The same frame in NumPy arrays."""
        self.producers.follow()
        vertices, faces, colors = map(to_host, (self.vertices, self.faces, self.colors))
        return Frame(vertices, faces, colors, self.timestamp, self.metadata)

    def __repr__(self) -> str:
        if self.faces is None:
            return f"<Frame: {len(self.vertices)} points>"
        color = f"U = {self.upsample}" if self.has_colors else "no color"
        return f"<Frame: {len(self.vertices)} vertices, {len(self.faces)} faces, {color}>"


def check_finite(rows: np.ndarray, name: str) -> None:
    """Raise `FrameError`, naming the first row of a host array that holds NaN or infinity."""
    finite = np.isfinite(rows)
    if not finite.all():
        row = int(np.argmin(finite.all(axis=1)))
        kind = "NaN" if np.isnan(rows[row]).any() else "infinite"
        raise FrameError(f"{name}[{row}] is {kind}: {rows[row].tolist()}")


def check_indexes(faces: np.ndarray, count: int, name: str, things: str) -> None:
    """Raise `FrameError`, naming the first row of a host array with an index outside 0..count."""
    if faces.size and (faces.min() < 0 or faces.max() >= count):
        row = int(np.argmax(((faces < 0) | (faces >= count)).any(axis=1)))
        raise FrameError(
            f"{name}[{row}] has an index out of range: {faces[row].tolist()}, "
            f"but there are {count} {things}"
        )


_TYPE_NAMES = {"fiu": "numbers", "iu": "integers", "B": "uint8"}


def _checked(value: Any, name: str, shape: tuple[int | str, ...], types: str) -> Array:
    array = adopt(value, name)
    if array.ndim != len(shape) or any(
        isinstance(wanted, int) and wanted != got
        for wanted, got in zip(shape, array.shape, strict=True)
    ):
        raise FrameError(
            f"{name} must have shape ({', '.join(map(str, shape))}), not {array.shape}"
        )
    if not (array.dtype == np.uint8 if types == "B" else array.dtype.kind in types):
        raise FrameError(f"{name} must hold {_TYPE_NAMES[types]}, not dtype {array.dtype}")
    return array


def _upsample_of(samples: int) -> int:
    upsample = (math.isqrt(8 * samples + 1) - 3) // 2
    if not 1 <= upsample <= MAX_UPSAMPLE or samples_per_face(upsample) != samples:
        raise FrameError(
            f"colors has a shape of {samples} samples per face, but must have (U+1)(U+2)/2 "
            f"for a U from 1 to {MAX_UPSAMPLE}: 3, 6, 10, 15, 21, 28..."
        )
    return upsample
