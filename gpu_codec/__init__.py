"""A codec for volumetric video: sequences of colored triangles or points."""

from typing import TYPE_CHECKING, Any

from gpu_codec.batch import ClusterError, TakeReport, batch
from gpu_codec.bitstream.key_header import Limits
from gpu_codec.bitstream.packet import Packet, Permutation
from gpu_codec.clip import Clip, Writer, open
from gpu_codec.decoder import Decoder
from gpu_codec.encoder import Encoder
from gpu_codec.errors import (
    BackendError,
    CodecError,
    CodecWarning,
    FormatError,
    FrameError,
    KeyFrameNeeded,
    LimitError,
    MissingExtraError,
    SettingsError,
    StalePacket,
    StreamError,
    VersionError,
)
from gpu_codec.frame import Frame
from gpu_codec.lattice import Lattice
from gpu_codec.settings import Settings
from gpu_codec.stages import iraht, quantize, raht, refine, voxelize

if TYPE_CHECKING:
    from gpu_codec.convert.tracking import track
    from gpu_codec.formats import read_frames
    from gpu_codec.metrics import compare

__all__ = [
    "BackendError",
    "Clip",
    "ClusterError",
    "CodecError",
    "CodecWarning",
    "Decoder",
    "Encoder",
    "FormatError",
    "Frame",
    "FrameError",
    "KeyFrameNeeded",
    "Lattice",
    "LimitError",
    "Limits",
    "MissingExtraError",
    "Packet",
    "Permutation",
    "Settings",
    "SettingsError",
    "StalePacket",
    "StreamError",
    "TakeReport",
    "VersionError",
    "Writer",
    "batch",
    "compare",
    "iraht",
    "open",
    "quantize",
    "raht",
    "read_frames",
    "refine",
    "track",
    "voxelize",
]


def __getattr__(name: str) -> Any:
    """Load the file readers, and Pillow with them, only for those who use them."""
    if name == "read_frames":
        from gpu_codec.formats import read_frames

        return read_frames
    if name == "compare":
        from gpu_codec.metrics import compare

        return compare
    if name == "track":
        from gpu_codec.convert.tracking import track

        return track
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
