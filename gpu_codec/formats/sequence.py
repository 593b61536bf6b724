"""A lazy sequence of frames, one for each file."""

import copy
import operator
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, Self, overload

import numpy as np

from gpu_codec.errors import CodecError, CodecWarning, FormatError, FrameError, SettingsError
from gpu_codec.formats.discovery import FrameFile, Source, find_frames
from gpu_codec.formats.draco import read_draco
from gpu_codec.formats.gltf import read_gltf
from gpu_codec.formats.mesh import Mesh
from gpu_codec.formats.obj import read_obj
from gpu_codec.formats.ply import read_ply
from gpu_codec.formats.reading import Listing, Reading
from gpu_codec.frame import MAX_UPSAMPLE, Frame, samples_per_face
from gpu_codec.profiling import stage

OnRead = Callable[[Path, os.stat_result], object]

READERS: dict[str, Callable[[bytes, Reading], Mesh]] = {
    ".obj": read_obj,
    ".ply": read_ply,
    ".gltf": read_gltf,
    ".glb": read_gltf,
    ".drc": read_draco,
}


def read_frames(
    source: Source,
    upsample: int | None = None,
    *,
    color: bool = True,
    allow_outside: bool = False,
    read_ahead: int = 2,
) -> "FrameSequence":
    """The frames of a file, a folder, a glob, a pattern like `f%04d.obj`, or a list of those.

    upsample: U for every frame. None keeps the detail of the first frame's texture.
    color: False reads geometry alone, and opens no material or image.
    allow_outside: lets a file use textures and buffers outside the input's folder tree.
    read_ahead: how many frames an iteration reads in advance, each on a thread.
    """
    if upsample is not None and not (
        isinstance(upsample, Integral) and 1 <= upsample <= MAX_UPSAMPLE
    ):
        raise SettingsError(f"--upsample must be from 1 to {MAX_UPSAMPLE}, not {upsample!r}")
    files = find_frames(source)
    return FrameSequence(_Loader(files, upsample, color, allow_outside), read_ahead)


class FrameSequence(Sequence[Frame]):
    """Frames that are read when asked for. Slices and pickled copies give the same frames.

    It can be iterated many times. `next(frames)` takes a frame off the front of later iterations,
    as it would from a generator; `len` and indexes stay as they were.
    """

    def __init__(self, loader: "_Loader", read_ahead: int) -> None:
        self.read_ahead = read_ahead
        self._loader = loader
        self._indexes = range(len(loader.files))
        self._taken = 0
        self._said: set[str] = set()
        self._on_read: OnRead | None = None

    @property
    def paths(self) -> list[Path]:
        """Each frame's own file."""
        return [self._loader.files[index].path for index in self._indexes]

    @property
    def upsample(self) -> int | None:
        """U, or None for point clouds and geometry alone. Asking may read the first frame."""
        return self._loader.conventions().upsample

    def dependencies(self, index: int) -> list[Path]:
        """A frame's file, then its materials, textures and buffers. No image is decoded."""
        _, reading = self._loader.parse(self._indexes[index])
        return list(dict.fromkeys([reading.path, *(file.path for file in reading.files)]))

    def watched(self, on_read: OnRead) -> Self:
        """The same frames, which tell `on_read` of each material, texture and buffer they use.

        It gets the path, and the status from before the file was read.
        """
        frames = self[:]
        frames._on_read = on_read
        return frames

    def __len__(self) -> int:
        return len(self._indexes)

    @overload
    def __getitem__(self, index: int) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> Frame | Self:
        if isinstance(index, slice):
            part = copy.copy(self)
            part._indexes, part._taken = self._indexes[index], 0
            return part
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no frame {index} in a sequence of {len(self)}")
        return self._deliver(*self._loader.load(self._indexes[index]))

    def __next__(self) -> Frame:
        if self._taken == len(self):
            raise StopIteration
        self._taken += 1
        return self[self._taken - 1]

    def __iter__(self) -> Iterator[Frame]:
        indexes = self._indexes[self._taken :]
        if self.read_ahead < 1:
            yield from (self._deliver(*self._loader.load(index)) for index in indexes)
            return
        pool = ThreadPoolExecutor(self.read_ahead, "gpu-codec-read")
        try:
            jobs = (pool.submit(self._loader.load, index) for index in indexes)
            pending: deque[Future[tuple[Frame, Reading]]] = deque(islice(jobs, self.read_ahead))
            while pending:
                loaded = pending.popleft().result()
                pending.extend(islice(jobs, 1))
                yield self._deliver(*loaded)
        finally:
            # The collector may run this on one of the pool's own threads, which cannot wait.
            pool.shutdown(wait=False, cancel_futures=True)

    def __repr__(self) -> str:
        return f"<FrameSequence: {len(self)} frames in {self._loader.files[0].root}>"

    def _deliver(self, frame: Frame, reading: Reading) -> Frame:
        """Warn on the caller's thread, of whatever has not been said for this sequence."""
        if self._on_read:
            for file in reading.files:
                self._on_read(*file)
        dropped = [what for what in dict.fromkeys(reading.dropped) if what not in self._said]
        notes = [note for note in dict.fromkeys(reading.notes) if note not in self._said]
        self._said.update(dropped, notes)
        if dropped:
            notes.append(f"dropped {', '.join(dropped)}")
        for note in notes:
            warnings.warn(f"{reading.path}: {note}", CodecWarning, stacklevel=3)
        return frame


@dataclass(frozen=True)
class _Conventions:
    """What the start of a sequence settles for all of its frames."""

    upsample: int | None = None
    has_faces: bool = True
    has_colors: bool = False
    textured: bool = False
    byte_colors: bool = False
    weld: bool = False


class _Loader:
    """Reads any frame of a whole sequence, on any thread, with the same result in any order."""

    def __init__(
        self, files: list[FrameFile], upsample: int | None, color: bool, allow_outside: bool
    ) -> None:
        self.files = files
        self._options = (upsample, color, allow_outside)
        self._conventions: _Conventions | None = None
        self._lock = threading.Lock()
        self._listings: dict[Path, Listing] = {}
        self._first: dict[int, tuple[Frame, Reading]] = {}  # read to settle conventions; used once
        self._run: tuple[range, Mesh] | None = None  # frames known to have this mesh's polygons

    def __reduce__(self) -> tuple[Any, ...]:
        return _Loader, (self.files, *self._options), {"_conventions": self._conventions}

    def parse(self, index: int, conventions: _Conventions | None = None) -> tuple[Mesh, Reading]:
        path, root = self.files[index]
        reading = Reading(path, root, *self._options[1:], listings=self._listings)
        if conventions:
            reading.needs_texture = conventions.textured
            reading.byte_colors = conventions.byte_colors
        try:
            if path.exists() and not path.is_file():
                reading.fail("it is not a regular file")
            with np.errstate(all="ignore"):  # what overflows is caught later, as not finite
                return READERS[path.suffix.lower()](path.read_bytes(), reading), reading
        except OSError as error:
            raise FormatError(f"{error.filename or path}: {error.strerror}") from error

    def conventions(self) -> _Conventions:
        with self._lock:
            if self._conventions is None:
                with stage("read", 0):
                    self._conventions = self._settle()
            return self._conventions

    def load(self, index: int) -> tuple[Frame, Reading]:
        conventions = self.conventions()
        if first := self._first.pop(index, None):
            return first
        with stage("read", index):
            mesh, reading = self.parse(index, conventions)
            if not len(mesh.vertices):
                return _empty_frame(conventions), reading
            pose = None if mesh.sizes is None else self._first_pose(index, mesh)
            frame = _to_frame(mesh, reading, conventions.upsample, pose, conventions.weld)
        if conventions.has_faces and frame.faces is None:
            reading.note("it has no faces, though the first frame has. Is it cut short?")
        elif conventions.has_colors and not frame.has_colors:
            reading.note("it has no color, though the first frame has")
        return frame, reading

    def _settle(self) -> _Conventions:
        for index in range(len(self.files)):
            mesh, reading = self.parse(index)
            if len(mesh.vertices):
                break
        weld = mesh.split_at_seams and mesh.corners is not None and self._seams_move(index, mesh)
        frame = _to_frame(mesh, reading, self._options[0], None, weld)
        self._first[index] = frame, reading
        return _Conventions(
            upsample=frame.upsample or (self._options[0] if frame.faces is not None else None),
            has_faces=frame.faces is not None,
            has_colors=frame.has_colors,
            textured=mesh.textured,
            byte_colors=reading.byte_colors,
            weld=weld,
        )

    def _geometry(self, index: int) -> Mesh | None:
        """Another frame's mesh. Its faults are reported when its own turn comes."""
        path, root = self.files[index]
        bare = _Loader([FrameFile(path, root)], None, False, self._options[2])
        with suppress(CodecError):
            return bare.parse(0)[0]
        return None

    @cached_property
    def _opening(self) -> Mesh | None:
        return self._geometry(0)

    def _seams_move(self, index: int, mesh: Mesh) -> bool:
        """Whether the second or last frame has the first one's faces, split at other seams."""
        for other in map(
            self._geometry, {index + 1, len(self.files) - 1} - {index, len(self.files)}
        ):
            if other is None or other.corners is None or other.same_polygons(mesh):
                continue
            if np.array_equal(other.welded()[1], mesh.welded()[1]):
                return True
        return False

    def _first_pose(self, index: int, mesh: Mesh) -> np.ndarray:
        """The vertices of the first frame in the run of frames that have these polygons.

        Cutting each frame's polygons by their own shape would change the faces, and so end the
        group, whenever one quad turned concave.
        """
        with self._lock:
            if self._opening and self._opening.same_polygons(mesh):
                return self._opening.vertices  # spares a worker the walk back through a long take
            start, first = index, Mesh(mesh.vertices.copy(), mesh.corners, mesh.sizes)
            known, known_first = self._run or (range(0), first)
            while start > 0:
                if start - 1 in known and known_first.same_polygons(mesh):
                    start, first = known.start, known_first
                    break
                before = self._geometry(start - 1)
                if before is None or not before.same_polygons(mesh):
                    break
                start, first = start - 1, before
            self._run = (
                range(start, max(index + 1, known.stop if start == known.start else 0)),
                first,
            )
            return first.vertices


def _to_frame(
    mesh: Mesh, reading: Reading, upsample: int | None, pose: np.ndarray | None, weld: bool
) -> Frame:
    try:
        with np.errstate(all="ignore"):
            return mesh.to_frame(reading, upsample, pose, weld)
    except FrameError as error:
        reading.fail(str(error))


def _empty_frame(like: _Conventions) -> Frame:
    """An empty file cannot say whether it is a mesh, or has color. Its sequence can."""
    shape = (0, samples_per_face(like.upsample or 1), 3) if like.has_faces else (0, 3)
    return Frame(
        np.empty((0, 3), np.float32),
        np.empty((0, 3), np.int32) if like.has_faces else None,
        np.empty(shape, np.uint8) if like.has_colors else None,
    )
