"""Frames to files, in the format that the suffix names."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import to_host
from gpu_codec.errors import FormatError
from gpu_codec.formats.glb import encode_glb
from gpu_codec.formats.obj import encode_obj, obj_files
from gpu_codec.formats.ply import encode_ply
from gpu_codec.frame import Frame, check_finite, check_indexes
from gpu_codec.profiling import stage

_ENCODERS: dict[str, Callable[[Frame, Path], list[bytes]]] = {
    ".obj": encode_obj,
    ".ply": encode_ply,
    ".glb": encode_glb,
}


def files_for(frame: Frame, path: str | os.PathLike[str], *, points: bool = False) -> list[Path]:
    """The files that `write_frame` would write, `path` first."""
    path = Path(path)
    if path.suffix.lower() not in _ENCODERS:
        raise FormatError(f"{path}: a frame can be written as {', '.join(_ENCODERS)}")
    return obj_files(frame, path) if path.suffix.lower() == ".obj" and not points else [path]


def write_frame(frame: Frame, path: str | os.PathLike[str], *, points: bool = False) -> list[Path]:
    """Write .obj (with .mtl and .png beside it), .ply or .glb, and return the files written.

    With `points`, a mesh becomes a point cloud of its color samples, or of its vertices if it has
    no color. Existing files are replaced, and none is ever left half written.
    """
    paths = files_for(frame, path, points=points)
    with stage("write"):
        frame = _checked(frame)
        contents = _ENCODERS[paths[0].suffix.lower()](
            _as_points(frame) if points else frame, paths[0]
        )
        drafts = [path.with_name(f".{path.name}.{os.getpid()}.part") for path in paths]
        try:
            for draft, content in zip(drafts, contents, strict=True):
                draft.write_bytes(content)
            # The mesh goes last, so that whoever sees it also finds its texture.
            for draft, final in reversed(list(zip(drafts, paths, strict=True))):
                draft.replace(final)
        except OSError as error:
            raise FormatError(f"{path}: cannot write it: {error.strerror}") from error
        finally:
            for draft in drafts:
                with suppress(OSError):
                    draft.unlink()
    return paths


def _checked(frame: Frame) -> Frame:
    """The frame on the host, with contiguous float32 or float64 vertices."""
    vertices, faces = to_host(frame.vertices), to_host(frame.faces)
    if faces is not None:
        check_indexes(faces, len(vertices), "faces", "vertices")
        check_finite(vertices, "vertices")
    precision = np.float32 if vertices.dtype == np.float32 else np.float64
    return Frame(np.ascontiguousarray(vertices, precision), faces, to_host(frame.colors))


def _as_points(frame: Frame) -> Frame:
    if frame.faces is None:
        return frame
    if frame.upsample is None:
        return Frame(frame.vertices)
    weights = barycentric_grid(frame.upsample) / frame.upsample
    positions = (weights @ frame.vertices[frame.faces]).astype(frame.vertices.dtype)
    return Frame(positions.reshape(-1, 3), None, frame.colors.reshape(-1, 3))
