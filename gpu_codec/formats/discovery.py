"""Finding the files of a sequence, and putting them in order."""

import glob
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from gpu_codec.errors import CodecWarning, FormatError
from gpu_codec.formats.text import fold

SUFFIXES = (".obj", ".ply", ".gltf", ".glb", ".drc")
Source = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_KINDS = "OBJ, PLY, glTF, GLB or Draco"
_DIGITS = re.compile(r"([0-9]+)")
_PRINTF = re.compile(r"%(\d*)d")
_MAGIC = re.compile(r"[*?[]")
_MOST_LISTED = 8


class FrameFile(NamedTuple):
    path: Path
    root: Path  # of the folder tree that its side files may be in


class FoundSequence(NamedTuple):
    """A sequence in a tree of folders."""

    name: Path  # relative, and unique in the tree: its folder, or its files' stem in that folder
    paths: list[Path]


def is_litter(name: str) -> bool:
    """Whether a name is hidden, or one that a file manager or an archiver leaves behind."""
    return name.startswith(".") or name.lower() in ("thumbs.db", "__macosx")


def last_number(stem: str) -> int | None:
    numbers = _DIGITS.findall(stem)
    return int(numbers[-1]) if numbers else None


def name_pattern(name: str) -> str:
    """What the names of a sequence's files have in common."""
    return _DIGITS.sub("#", fold(name))


def natural_key(path: Path) -> list[list[int | str]]:
    """Sorts f2 before F10."""
    return [
        [int(piece) if i % 2 else piece for i, piece in enumerate(_DIGITS.split(fold(part)))]
        for part in path.parts
    ]


def find_frames(source: Source) -> list[FrameFile]:
    """The frames that a file, folder, glob, %04d pattern or list of those names.

    A list keeps its own order, unless that is merely the alphabet's, as a shell's is.
    """
    if not isinstance(source, str | os.PathLike):
        return _listed([Path(item) for item in source])
    path = Path(source)
    if not os.path.lexists(path):
        path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)
    try:
        if path.is_file():
            if not _has_frame_suffix(path):
                raise FormatError(f"{path}: only {_KINDS} files can be read")
            return [FrameFile(path, path.parent)]
        root, paths = (path, _folder_frames(path)) if path.is_dir() else _expand(path)
    except OSError as error:
        raise FormatError(f"{error.filename or path}: {error.strerror}") from error
    groups = _group(paths)
    if len(groups) > 1:
        listed = "; ".join(map(_describe, groups[:_MOST_LISTED]))
        raise FormatError(
            f"{path} holds {len(groups)} sequences: {listed}"
            f"{'; ...' if len(groups) > _MOST_LISTED else ''}. "
            f"Choose one with a quoted pattern, like '{_glob_of(groups[0])}'"
        )
    _warn_of_gaps(groups[0])
    return [FrameFile(frame, root) for frame in groups[0]]


def find_sequences(root: str | os.PathLike[str]) -> list[FoundSequence]:
    """Every sequence in a tree of folders. Links to folders are not followed."""
    root = Path(root)
    if not root.is_dir():
        raise FormatError(f"{root}: no such folder")
    found: dict[Path, list[Path]] = {}
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = [name for name in subfolders if not is_litter(name)]
        groups = _group(path for name in names if _is_frame(path := Path(folder, name)))
        base = root.resolve().name / Path(folder).relative_to(root)
        stems = [_glob_of(group).stem.replace("*", "").strip("_-. ") for group in groups]
        for stem, group in zip(stems, groups, strict=True):
            if stems.count(stem) > 1 or not stem or stem in subfolders:
                stem = "_".join(group[0].name.rsplit(".", 1))
            found[base / stem if len(groups) > 1 else base] = group
    return [FoundSequence(name, found[name]) for name in sorted(found, key=natural_key)]


def _listed(paths: list[Path]) -> list[FrameFile]:
    paths = [path for path in paths if path.is_dir() or not is_litter(path.name)]
    if not paths:
        raise FormatError("the list of input files is empty")
    names = list(map(str, paths))
    collated = [re.sub(r"[\W_]", "", fold(name)) for name in names]  # as most locales sort
    if len(set(map(name_pattern, names))) == 1 and any(
        keys == sorted(keys) for keys in (names, collated)
    ):
        paths.sort(key=natural_key)
    return [frame for path in paths for frame in find_frames(path)]


def _has_frame_suffix(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _is_frame(path: Path) -> bool:
    """A broken link counts, so that it is reported and not skipped."""
    return _has_frame_suffix(path) and not is_litter(path.name) and not path.is_dir()


def _folder_frames(folder: Path) -> list[Path]:
    if paths := list(filter(_is_frame, folder.iterdir())):
        return paths
    below = next(filter(_is_frame, folder.glob("*/*")), None)
    hint = (
        f". There are some in {below.parent}; '{folder}/*/*' takes every subfolder's"
        if below
        else ""
    )
    raise FormatError(f"{folder}: this folder has no {_KINDS} files{hint}")


def _expand(pattern: Path) -> tuple[Path, list[Path]]:
    """The folder that a pattern starts from, and the frames that it matches in any letter case."""
    root = Path(pattern.anchor)
    parts = list(pattern.parts[bool(pattern.anchor) :])
    # A folder that exists is meant as it is, even with brackets or % in its name.
    while len(parts) > 1 and (root / parts[0]).is_dir():
        root /= parts.pop(0)
    rest = "/".join(parts)
    if not _MAGIC.search(rest) and not _PRINTF.search(rest):
        raise FormatError(f"{pattern}: no such file or folder")
    if _PRINTF.search(rest):
        pieces = _PRINTF.split(rest)[::2]
        exact = re.compile(" *[0-9]+".join(re.escape(fold(piece)) for piece in pieces))
        names = root.glob("/".join("*" * len(parts)))
        paths = [p for p in names if exact.fullmatch(fold(p.relative_to(root).as_posix()))]
    else:
        any_case = re.sub(r"\[.*?\]|[^\W\d_]", _either_case, rest)
        names_found = glob.glob(any_case, root_dir=root, recursive=True)  # noqa: PTH207
        paths = [root / name for name in names_found if "__MACOSX" not in name]
    if frames := list(filter(_is_frame, paths)):
        return root, frames
    raise FormatError(f"{pattern}: no {_KINDS} file matches this pattern")


def _either_case(match: re.Match[str]) -> str:
    text = match[0]
    return text if len(text) > 1 else f"[{text.lower()}{text.upper()}]"


def _group(paths: Iterable[Path]) -> list[list[Path]]:
    """Split files into sequences, each in natural order."""
    alike = defaultdict(list)
    for path in sorted(paths, key=lambda path: (natural_key(path), path)):
        alike[name_pattern(str(path))].append(path)
    return [take for group in alike.values() for take in _split_takes(group)]


def _numbers(paths: list[Path]) -> list[tuple[int, ...]]:
    """For each file, those numbers in its path that are not the same for all."""
    columns = zip(*(map(int, _DIGITS.findall(str(path))) for path in paths), strict=False)
    return list(zip(*(column for column in columns if len(set(column)) > 1), strict=True))


def _split_takes(paths: list[Path]) -> list[list[Path]]:
    """Tell take1_001, take1_002, take2_001 from one sequence with two counters or a clock."""
    numbers = _numbers(paths)
    if not numbers or len(numbers[0]) < 2:
        return [paths]
    runs = [[row[-1] for row in rows] for _, rows in groupby(numbers, lambda row: row[:-1])]
    starts_over = any(after[0] <= before[-1] for before, after in pairwise(runs))
    counts_frames = len({run[0] for run in runs}) == 1 or any(
        after - before == 1 for run in runs for before, after in pairwise(run)
    )
    if not (starts_over and counts_frames):
        return [paths]
    remaining = iter(paths)
    return [list(islice(remaining, len(run))) for run in runs]


def _warn_of_gaps(paths: list[Path]) -> None:
    numbers = _numbers(paths)
    if len(paths) > 1 and len(set(numbers)) < len(paths):
        a, b = next(pair for pair in pairwise(paths) if len(set(_numbers([*pair]))) < 2)
        raise FormatError(f"{a} and {b.name} have the same frame number. Move one of them away")
    if not numbers or len(numbers[0]) > 1:
        return
    steps = [after[0] - before[0] for before, after in pairwise(numbers)]
    gaps = [i for i, step in enumerate(steps) if step > 1]
    if gaps:
        first = gaps[0]
        others = f", and in {len(gaps) - 1} more places" if len(gaps) > 1 else ""
        warnings.warn(
            f"{paths[first]}: the numbering has a gap between this frame and "
            f"{paths[first + 1].name}{others}. Frames are read as if none were missing",
            CodecWarning,
            stacklevel=4,
        )


def _glob_of(paths: list[Path]) -> Path:
    """The first path, with * for each number that varies."""
    pieces = zip(*(_DIGITS.split(str(path)) for path in paths), strict=False)
    merged = ("*" if i % 2 and len(set(piece)) > 1 else piece[0] for i, piece in enumerate(pieces))
    return Path("".join(merged))


def _describe(paths: list[Path]) -> str:
    if len(paths) == 1:
        return paths[0].name
    return f"{paths[0].name} to {paths[-1].name} ({len(paths)} files)"
