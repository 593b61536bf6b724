"""From what the user named to a list of takes, each with an output name of its own."""

import glob
import hashlib
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

from gpu_codec import takes
from gpu_codec.batch import report
from gpu_codec.batch.errors import cause_of
from gpu_codec.errors import CodecWarning, FormatError
from gpu_codec.formats.discovery import (
    SUFFIXES,
    FoundSequence,
    find_frames,
    find_sequences,
    is_litter,
    natural_key,
)
from gpu_codec.formats.text import fold, narrow

MANIFEST_SUFFIXES = (".txt", ".lst", ".list", ".manifest", ".json")


@dataclass(frozen=True, slots=True)
class Job:
    """A take. All of a run's are held at once, so it lists its frames only where it must."""

    name: str  # the output's path in the output folder, less its suffix
    source: str  # absolute: a folder, a pattern, a .dpc file, or the first of `siblings`
    within: str  # the folder that holds the input that the user named
    frames: int | None = None  # None until the take is opened
    siblings: str = ""  # the frames' names joined by "/", where a folder holds other frames too
    problem: str | None = None  # why it cannot be read at all

    @property
    def inputs(self) -> list[Path]:
        """What `encode` would be given."""
        source = Path(self.source)
        return (
            [source.with_name(name) for name in self.siblings.split("/")]
            if self.siblings
            else [source]
        )

    def output(self, folder: Path) -> Path:
        return folder / (self.name + takes.SUFFIX)


def find_jobs(inputs: Iterable[str | os.PathLike[str]], output: Path) -> list[Job]:
    """Each take once. An input that cannot be read is a job with a `problem`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CodecWarning)  # the take's worker will say it again
        found: dict[tuple[str, str], Job] = {}
        for job in _Search(output).jobs(map(_absolute, inputs)):
            found.setdefault((job.source, job.siblings), job)
    return _named_apart(list(found.values()))


class _Search:
    def __init__(self, output: Path) -> None:
        self._output = output.resolve()
        self._manifests: set[Path] = set()

    def jobs(self, paths: Iterable[Path]) -> Iterator[Job]:
        """Frame files are gathered into their sequences, as a shell's glob would have them."""
        loose: dict[Path, set[Path]] = defaultdict(set)
        for path in paths:
            try:
                if path.is_file() and _has_frame_suffix(path):
                    loose[path.parent].add(path)
                else:
                    yield from self._expand(path)
            except (FormatError, OSError, ValueError) as error:
                yield _bad(path, cause_of(error))
        for folder, files in loose.items():
            yield from _sequences_among(folder, files)

    def _expand(self, path: Path) -> Iterator[Job]:
        if path.is_dir():
            yield from self._tree(path)
        elif not path.exists():
            yield from self._pattern(path)
        elif takes.is_clip(path):
            yield Job(path.stem, str(path.resolve()), str(path.parent))
        elif path.name.lower().endswith(takes.SUFFIX + report.SUFFIX):
            return  # `batch earlier/*` names the reports too
        elif path.suffix.lower() in MANIFEST_SUFFIXES:
            yield from self._manifest(path)
        else:
            raise FormatError(
                f"{path} is not a mesh, a point cloud, a .dpc file or a manifest (.txt or .json)"
            )

    def _tree(self, root: Path) -> Iterator[Job]:
        """A folder at a time, so that memory follows the largest folder and not the library."""
        holds_output = self._output.is_relative_to(root.resolve())
        pending, seen, is_empty = [root], set(), True
        while pending:
            folder = pending.pop()
            if (real := folder.resolve()) in seen:
                continue
            seen.add(real)
            name = folder.relative_to(root.parent).as_posix()
            try:
                entries = [path for path in folder.iterdir() if not is_litter(path.name)]
                below = [path for path in entries if path.is_dir()]
            except OSError as error:
                is_empty = False
                yield Job(name, str(real), str(root.parent), problem=cause_of(error))
                continue
            pending += sorted(below, key=natural_key, reverse=True)
            found = list(_sequences_of(real, name)) if any(map(_has_frame_suffix, entries)) else []
            clips = sorted(filter(takes.is_clip, entries), key=natural_key)
            if holds_output and real.is_relative_to(self._output):
                clips = [clip for clip in clips if not report.report_path(clip).exists()]
            found += [Job(f"{name}/{clip.stem}", str(clip.resolve()), "") for clip in clips]
            is_empty &= not found
            yield from (replace(job, within=str(root.parent)) for job in found)
        if is_empty:
            where = " but earlier outputs" if holds_output else ""
            raise FormatError(f"{root} holds no OBJ, PLY, glTF, GLB, Draco or .dpc files{where}")

    def _pattern(self, pattern: Path) -> Iterator[Job]:
        """A pattern names one sequence if `encode` would take it, and else each of its matches."""
        matches = [Path(match) for match in glob.glob(str(pattern), recursive=True)]  # noqa: PTH207
        whole = [path for path in matches if path.is_dir() or takes.is_clip(path)]
        frames = [path for path in matches if _has_frame_suffix(path)]
        if not whole:
            try:
                paths = [frame.path for frame in find_frames(pattern)]
            except FormatError:
                if not frames:
                    raise
            else:
                folder = Path(os.path.commonpath([path.parent for path in paths]))
                if folder == pattern.parent:
                    frames = paths
                else:
                    yield Job(folder.name, str(pattern), str(folder.parent), len(paths))
                    return
        yield from self.jobs(sorted({*whole, *frames}, key=natural_key))

    def _manifest(self, manifest: Path) -> Iterator[Job]:
        if manifest.resolve() in self._manifests:
            return
        self._manifests.add(manifest.resolve())
        entries = [
            (_absolute(text, manifest.parent), name) for text, name in _read_manifest(manifest)
        ]
        yield from self.jobs(path for path, name in entries if name is None)
        for path, name in entries:
            if name is not None:
                found = list(self.jobs([path]))
                for job in found:
                    below = job.name.removeprefix(f"{path.name}/")
                    yield replace(job, name=name if len(found) == 1 else f"{name}/{below}")


def _read_manifest(manifest: Path) -> list[tuple[str, str | None]]:
    """Each entry's input, and its output's name if it gives one."""
    text = narrow(manifest.read_bytes()).decode("utf-8", "surrogateescape")
    entries: list[tuple[str, str | None]] = []
    if manifest.suffix.lower() != ".json":
        for line in map(str.strip, text.splitlines()):
            source, _, name = line.partition("\t")
            if line and not line.startswith("#"):
                entries.append((source.strip(), name.strip() or None))
    else:
        try:
            items = json.loads(text)
        except ValueError as error:
            raise FormatError(f"{manifest} is not JSON: {error}") from None
        for item in items if isinstance(items, list) else [None]:
            match item:
                case {"input": str(source), "name": str(name)}:
                    entries.append((source, name))
                case str(source) | {"input": str(source)}:
                    entries.append((source, None))
                case _:
                    raise FormatError(
                        f'{manifest} must be a list of paths, or of {{"input": ..., "name": ...}}'
                    )
    if not entries:
        raise FormatError(f"{manifest} lists no inputs")
    return [(source, name and _checked_name(name, manifest)) for source, name in entries]


def _checked_name(name: str, manifest: Path) -> str:
    path = PurePosixPath(name.removesuffix(takes.SUFFIX))
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise FormatError(f"{manifest}: the name {name!r} must stay inside the output folder")
    return str(path)


def _absolute(path: str | os.PathLike[str], base: Path | None = None) -> Path:
    """Workers have other working folders. A link keeps its own name."""
    full = (base or Path.cwd()) / os.path.expanduser(path)  # noqa: PTH111 (Path's can raise)
    return full.resolve() if ".." in full.parts else full


def _has_frame_suffix(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _bad(path: Path, problem: str) -> Job:
    name = "".join(char for char in path.stem if char not in "*?%\0") or path.parent.name
    return Job(name, str(path), str(path.parent), problem=problem)


def _directly_in(folder: Path) -> list[FoundSequence]:
    return [each for each in find_sequences(folder) if each.paths[0].parent == folder]


def _listed(name: str, paths: list[Path], within: Path) -> Job:
    first = paths[0].parent.resolve() / paths[0].name
    return Job(name, str(first), str(within), len(paths), "/".join(path.name for path in paths))


def _sequences_of(folder: Path, name: str) -> Iterator[Job]:
    sequences = _directly_in(folder)
    for each in sequences:
        if len(sequences) == 1:
            yield Job(name, str(folder), "", len(each.paths))
        else:
            yield _listed(f"{name}/{each.name.name}", each.paths, folder)


def _sequences_among(folder: Path, files: set[Path]) -> Iterator[Job]:
    """A lone file is named for itself, and a folder's only sequence for the folder."""
    sequences = _directly_in(folder) if len(files) > 1 else []
    for each in sequences:
        paths = [path for path in each.paths if path in files]
        if len(paths) < 2:
            continue
        files = files.difference(paths)
        if len(sequences) > 1:
            yield _listed(each.name.name, paths, folder)
        elif paths == each.paths:
            yield Job(folder.name, str(folder.resolve()), str(folder.parent), len(paths))
        else:
            yield _listed(folder.name, paths, folder.parent)
    for path in sorted(files, key=natural_key):
        yield _listed(path.stem, [path], folder)


def _named_apart(jobs: list[Job]) -> list[Job]:
    """Names that clash take the folders that tell their inputs apart, or else a digest."""
    for indexes in _clashes(jobs):
        shared = os.path.commonpath([jobs[index].within for index in indexes])
        for index in indexes:
            job = jobs[index]
            jobs[index] = replace(
                job, name=(Path(job.within).relative_to(shared) / job.name).as_posix()
            )
    for indexes in _clashes(jobs):
        for index in indexes:
            job = jobs[index]
            digest = hashlib.sha256(os.fsencode(job.source + job.siblings)).hexdigest()
            jobs[index] = replace(job, name=f"{job.name}-{digest[:8]}")
    return jobs


def _clashes(jobs: list[Job]) -> list[list[int]]:
    """Letter case does not count, as on many file systems."""
    by_name = defaultdict(list)
    for index, job in enumerate(jobs):
        by_name[fold(job.name)].append(index)
    return [indexes for indexes in by_name.values() if len(indexes) > 1]
