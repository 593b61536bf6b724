"""Image files to 8-bit RGB."""

import io
import struct
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

from gpu_codec.errors import FormatError

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tga", ".bmp", ".tif", ".tiff", ".webp")
# Pillow has more, some of which run other programs.
_DECODERS = ("PNG", "JPEG", "BMP", "TIFF", "WEBP", "TGA")
MAX_TEXELS = 16384 * 16384
# Deflate gives 1032 bytes for one, which is 8256 texels of one bit. Flat WebP images go further,
# so a frame's first texels pass whatever the size of their files.
MAX_TEXELS_PER_BYTE = 8256
FREE_TEXELS = 8192 * 8192
_FILTER_UP = 2


def decode_image(
    source: Path | bytes, name: str, free_texels: int, drop: Callable[[str], None]
) -> np.ndarray:
    """(H, W, 3) uint8, top row first. EXIF rotation is ignored, as renderers ignore it."""
    try:
        data = source if isinstance(source, bytes) else source.read_bytes()
        return _decode(data, free_texels, drop)
    except Exception as error:  # Pillow's decoders have no common base for theirs
        raise FormatError(
            f"{name}: cannot read this texture: {error}. Pass --no-color to go on without it"
        ) from error


def _decode(data: bytes, free_texels: int, drop: Callable[[str], None]) -> np.ndarray:
    image = _open(data)
    if image.width * image.height > min(
        MAX_TEXELS, max(free_texels, MAX_TEXELS_PER_BYTE * len(data))
    ):
        raise ValueError(f"{image.width} x {image.height} is too large for {len(data)} bytes")
    if image.mode == "F":
        return _gray(np.nan_to_num(np.asarray(image)).clip(0, 1) * 255 + 0.5)
    if image.mode.startswith("I"):  # `convert` would clip 16 bits, not scale them
        return _gray((np.asarray(image).clip(0).astype(np.uint32).clip(0, 65535) + 128) // 257)
    if image.has_transparency_data:
        image = image.convert("RGBA")
        if image.getchannel("A").getextrema() != (255, 255):
            drop("texture alpha")
    return np.asarray(image if image.mode == "RGB" else image.convert("RGB"))


def _open(data: bytes) -> Image.Image:
    """Like `Image.open`, whose own size limit is process-wide and refuses a 16K atlas."""
    Image.preinit()
    for decoder in _DECODERS:
        if decoder not in Image.OPEN:
            Image.init()
        factory, accepts = Image.OPEN[decoder]
        if accepts is None or accepts(data[:16]) is True:
            try:
                return factory(io.BytesIO(data), "")
            except SyntaxError:  # how a decoder says that the file is not of its kind
                continue
    raise ValueError("it is not a PNG, JPEG, TGA, BMP, TIFF or WebP image")


def _gray(levels: np.ndarray) -> np.ndarray:
    return np.repeat(levels.astype(np.uint8)[..., None], 3, axis=2)


def encode_png(image: np.ndarray) -> bytes:
    """8-bit RGB. Pillow tries five filters on each row, which for an atlas takes twice the time."""
    height, width = image.shape[:2]
    pixels = image.reshape(height, -1)
    rows = np.full((height, 1 + 3 * width), _FILTER_UP, np.uint8)
    rows[:, 1:] = pixels
    rows[1:, 1:] -= pixels[:-1]
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    chunks = (
        b"IHDR" + struct.pack(">II5B", width, height, 8, 2, 0, 0, 0),
        b"IDAT" + deflate.compress(rows.data) + deflate.flush(),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
