"""The reading of one frame: which side files it may open, and what it has to tell the user."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, NoReturn
from urllib.parse import unquote

import numpy as np

from gpu_codec.errors import FormatError
from gpu_codec.formats.discovery import is_litter, last_number, name_pattern
from gpu_codec.formats.images import FREE_TEXELS, IMAGE_SUFFIXES, decode_image
from gpu_codec.formats.text import fold

NO_COLOR = "Pass --no-color to go on without color"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")
_ABSOLUTE = re.compile(r"/|[A-Za-z]:")
_MOST_FOLDERS = 8  # of a moved file's old path that are tried


class SideFile(NamedTuple):
    """A material, texture or buffer."""

    path: Path
    status: os.stat_result  # from before it was read, so any later change shows


class Listing:
    """A folder's entries, indexed once for all the frames of a sequence."""

    def __init__(self, folder: Path) -> None:
        self.by_name: dict[str, list[Path]] = defaultdict(list)
        try:
            paths = sorted(path for path in folder.iterdir() if not is_litter(path.name))
        except (OSError, ValueError):
            paths = []
        for path in paths:
            self.by_name[fold(path.name)].append(path)
        self.libraries = [path for path in paths if path.suffix.lower() == ".mtl"]
        self.images = [path for path in paths if path.suffix.lower() in IMAGE_SUFFIXES]

    @cached_property
    def images_by_number(self) -> dict[int | None, list[Path]]:
        found = defaultdict(list)
        for path in self.images:
            found[last_number(path.stem)].append(path)
        return found


@dataclass
class Reading:
    path: Path
    root: Path  # of the input's folder tree
    color: bool = True
    allow_outside: bool = False
    needs_texture: bool = False  # because the sequence's first frame has one
    byte_colors: bool = False  # colors of no stated range run to 255, here or in the first frame
    free_texels: int = FREE_TEXELS
    listings: dict[Path, Listing] = field(default_factory=dict)
    files: list[SideFile] = field(default_factory=list)  # each time that one was found
    dropped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def fail(self, cause: str) -> NoReturn:
        """Raise a `FormatError` that names the file. `cause` may begin with a line number."""
        raise FormatError(f"{self.path}{',' if cause.startswith('line ') else ':'} {cause}")

    def drop(self, what: str) -> None:
        self.dropped.append(what)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def unit_colors(self, colors: np.ndarray) -> np.ndarray:
        """Colors in 0..1, from floats that run to either 1 or 255."""
        colors = np.nan_to_num(colors.astype(np.float64))
        lowest, highest = colors.min(initial=0), colors.max(initial=0)
        if lowest < -0.1 or highest > 256:
            self.fail(
                f"its colors run from {lowest:g} to {highest:g}, "
                f"which is neither 0..1 nor 0..255. {NO_COLOR}"
            )
        # Filters overshoot 1 a little. A nearly black frame of bytes does not reach it.
        self.byte_colors = highest >= 2 or (self.byte_colors and not (colors % 1).any())
        return colors / 255 if self.byte_colors else colors

    def image(self, source: Path | bytes) -> np.ndarray:
        name = str(source if isinstance(source, Path) else self.path)
        image = decode_image(source, name, self.free_texels, self.drop)
        self.free_texels -= image.size // 3
        return image

    def listing(self, folder: Path) -> Listing:
        if folder not in self.listings:
            self.listings[folder] = Listing(folder)
        return self.listings[folder]

    def locate(self, names: Sequence[str], kind: str, named_in: Path, line: int = 0) -> Path:
        """The side file that `named_in` refers to by one of the spellings `names`."""
        if found := self.search(names, named_in.parent):
            return found
        place = f"{named_in}, line {line}" if line else named_in
        raise FormatError(f"{place}: {self.why_missing(names[0], kind, named_in.parent)}")

    def search(self, names: Sequence[str], folder: Path) -> Path | None:
        """Look where a name points, then for the end of its path nearer by."""
        for name in names:
            for candidate in self._candidates(name, folder):
                found = self._may_open(candidate, os.path.abspath) and self._match_case(candidate)
                if found and self._may_open(found, os.path.realpath):
                    self.files.append(SideFile(found, found.stat()))
                    if name.startswith("..") and ".." not in found.parts[len(folder.parts) :]:
                        self.note(f"what it names in a parent folder is read from {found.parent}")
                    return found
        return None

    def why_missing(self, name: str, kind: str, folder: Path) -> str:
        way_out = "" if kind == "buffer" else f". {NO_COLOR}"
        candidates = list(self._candidates(name, folder))
        tried = [path for path in candidates if self._may_open(path, os.path.abspath)]
        cause = "was not found"
        if _URL.match(name) and not name.startswith("file:"):
            cause = "is a URL, and those are never fetched"
        elif len(tried) < len(candidates) or any(map(self._match_case, tried)):
            cause = f"is outside {self.root}, where only --allow-outside lets it be read"
        looked = f". Looked for {', '.join(map(str, tried))}" if tried else ""
        return f"{kind} {name!r} {cause}{looked}{way_out}"

    def image_beside(self) -> Path | None:
        """The texture of a mesh that names none: the image of its stem, else of its number."""
        listing, stem = self.listing(self.path.parent), self.path.stem
        found = [
            path
            for name in (stem, self.path.name)
            for suffix in IMAGE_SUFFIXES
            for path in listing.by_name.get(fold(name + suffix), ())
        ]
        if not found and last_number(stem) is not None:
            found = listing.images_by_number.get(last_number(stem), [])
            found = [p for p in found if name_pattern(p.stem) == name_pattern(stem)] or found
        if len(found) > 1:
            names = ", ".join(path.name for path in found)
            self.fail(f"its texture could be any of {names}. Leave only one beside it. {NO_COLOR}")
        if found:
            return self.locate([found[0].name], "texture", self.path)
        if self.needs_texture or any(
            name_pattern(path.stem) == name_pattern(stem) for path in listing.images
        ):
            self.fail(
                f"other frames have a texture, but {self.path.parent} has no image named "
                f"{stem}.* or with this frame's number. {NO_COLOR}"
            )
        return None

    def _candidates(self, name: str, folder: Path) -> Iterator[Path]:
        if name.startswith("file://"):
            name = re.sub(r"^/(?=[A-Za-z]:)", "", unquote(name.removeprefix("file://")))
        name = name.replace("\\", "/")
        if "\0" in name:
            return
        # Merely asking Windows about //host/share would contact that host.
        places = [] if _URL.match(name) or name.startswith("//") else [folder / name]
        parts = [part for part in name.split("/") if part not in ("", ".", "..")]
        tails = [parts[start:] for start in range(len(parts))][-_MOST_FOLDERS:]
        for base in (folder, self.path.parent):
            places += [base.joinpath(*tail) for tail in tails if not _ABSOLUTE.match(tail[0])]
        places += [folder / "textures" / part for part in parts[-1:]]
        yield from dict.fromkeys(places)

    def _may_open(self, path: Path, resolve: Callable[[Path], str]) -> bool:
        """A frame that is a link may also use the files beside its target."""
        roots = (resolve(self.root), Path(resolve(self.path)).parent)
        return self.allow_outside or any(Path(resolve(path)).is_relative_to(r) for r in roots)

    def _match_case(self, path: Path) -> Path | None:
        """The regular file at `path`, or at a path that differs from it only in letter case."""
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            return path
        found = Path(path.anchor)
        for part in path.parts[bool(path.anchor) :]:
            if os.path.lexists(found / part):
                found /= part
                continue
            matches = self.listing(found).by_name.get(fold(part), [])
            if len(matches) > 1:
                self.fail(f"{part!r} could be any of {', '.join(map(str, matches))}")
            if not matches:
                return None
            found = matches[0]
        return found if found.is_file() else None
