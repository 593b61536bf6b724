"""A codec for volumetric video: sequences of colored triangles or points."""

from gpu_codec.errors import CodecError, CodecWarning
from gpu_codec.frame import Frame

__all__ = ["CodecError", "CodecWarning", "Frame"]
