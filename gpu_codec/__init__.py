"""A codec for volumetric video: sequences of colored triangles or points."""

from typing import TYPE_CHECKING, Any

from gpu_codec.errors import CodecError, CodecWarning
from gpu_codec.frame import Frame

if TYPE_CHECKING:
    from gpu_codec.formats import read_frames

__all__ = ["CodecError", "CodecWarning", "Frame", "read_frames"]


def __getattr__(name: str) -> Any:
    """Load the file readers, and Pillow with them, only for those who use them."""
    if name == "read_frames":
        from gpu_codec.formats import read_frames

        return read_frames
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
