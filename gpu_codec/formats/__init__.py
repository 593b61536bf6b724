"""Mesh and point-cloud files: OBJ, PLY, glTF, GLB and Draco."""

from gpu_codec.formats.discovery import FoundSequence, find_sequences
from gpu_codec.formats.sequence import FrameSequence, read_frames
from gpu_codec.formats.writing import files_for, write_frame

__all__ = [
    "FoundSequence",
    "FrameSequence",
    "files_for",
    "find_sequences",
    "read_frames",
    "write_frame",
]
