"""Wavefront MTL: the diffuse color and texture of each material."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from gpu_codec.errors import FormatError
from gpu_codec.formats.mesh import Material
from gpu_codec.formats.reading import NO_COLOR, Reading
from gpu_codec.formats.text import narrow, spellings

_NUMBER = rb"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
_MAP_OPTION = re.compile(
    rb"-(?:(s|o|t|mm)((?:\s+" + _NUMBER + rb"(?=\s)){1,3})"
    rb"|(blendu|blendv|bm|boost|cc|clamp|colorspace|imfchan|texres|type)\s+(\S+))\s+",
    re.IGNORECASE,
)
_NO_BREAK_SPACE = "\xa0".encode()
_OTHER_MAPS = (b"map_", b"bump", b"disp", b"decal", b"refl", b"norm")


@dataclass
class Definition:
    """A material's statements. They are only interpreted if a face uses it."""

    path: Path
    statements: dict[bytes, tuple[int, bytes]] = field(default_factory=dict)  # line, arguments

    @property
    def has_texture(self) -> bool:
        return bool(self.statements.get(b"map_kd", (0, b""))[1])

    def material(self, reading: Reading) -> Material:
        if any(keyword.startswith(_OTHER_MAPS) for keyword in self.statements.keys() - {b"map_kd"}):
            reading.drop("texture maps other than map_Kd")
        for keyword, opaque in ((b"d", 1), (b"tr", 0)):
            line, arguments = self.statements.get(keyword, (0, b""))
            if re.fullmatch(_NUMBER, arguments) and 0 < abs(_number(arguments) - opaque) < 1:
                reading.drop("transparency")
        material = self._textured(reading) if self.has_texture else Material()
        if b"kd" not in self.statements:
            return material
        line, arguments = self.statements[b"kd"]
        words = arguments.partition(b"#")[0].replace(_NO_BREAK_SPACE, b" ").split()
        if len(words) not in (1, 3, 4) or not all(re.fullmatch(_NUMBER, word) for word in words):
            if self.has_texture:
                return material
            raise FormatError(
                f"{self.path}, line {line}: Kd needs red, green and blue, "
                f"not {spellings(arguments)[0]!r}. {NO_COLOR}"
            )
        values = [_number(word) for word in (words * 3)[:3]]
        scale = 255 if max(values) >= 2 else 1
        red, green, blue = (min(max(value / scale, 0), 1) for value in values)
        return replace(material, color=(red, green, blue))

    def _textured(self, reading: Reading) -> Material:
        line, rest = self.statements[b"map_kd"]
        if rest.startswith(b"-"):
            rest = rest.replace(_NO_BREAK_SPACE, b" ")
        options = {}
        while option := _MAP_OPTION.match(rest):
            options[(option[1] or option[3]).lower()] = (option[2] or option[4]).lower().split()
            rest = rest[option.end() :]
        scale = [*map(_number, options.get(b"s", [])), 1, 1]
        offset = [*map(_number, options.get(b"o", [])), 0, 0]
        if not all(map(math.isfinite, scale + offset)):
            raise FormatError(f"{self.path}, line {line}: -s or -o is infinite")
        if [*map(_number, options.get(b"mm", []))] not in ([], [0], [0, 1]):
            reading.drop("the -mm option of map_Kd")
        clamp = options.get(b"clamp") == [b"on"]
        return Material(
            image=reading.locate(file_names(rest), "texture", self.path, line),
            wrap=("clamp", "clamp") if clamp else ("repeat", "repeat"),
            uv_scale=(scale[0], scale[1]),
            uv_offset=(offset[0], offset[1]),
        )


def read_library(path: Path) -> dict[bytes, Definition]:
    """Materials by name. Statements before any newmtl make up a material with no name."""
    library: dict[bytes, Definition] = {}
    name = b""
    for line, keyword, arguments in _statements(narrow(path.read_bytes())):
        if keyword == b"newmtl":
            name = arguments
            library[name] = Definition(path)
        elif name or keyword in (b"kd", b"map_kd"):
            library.setdefault(name, Definition(path)).statements[keyword] = (line, arguments)
    return library


def file_names(text: bytes) -> list[str]:
    """What the rest of a line may name: itself, or itself without quotes or a comment."""
    return [
        name
        for form in dict.fromkeys([text, re.split(rb"\s#", text)[0].strip()])
        for name in spellings(form.strip(b'"'))
    ]


def _statements(text: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    held = b""
    for number, line in enumerate([*text.replace(b"\r\r\n", b"\n").splitlines(), b""], 1):
        line = (held + line).strip()
        # A comment is never continued, and in Shift JIS a last character can end in this byte.
        if line.endswith(b"\\") and line[-2:].isascii() and not line.startswith(b"#"):
            held = line[:-1] + b" "
            continue
        held = b""
        keyword, *rest = re.split(rb"(?:\s|\xc2?\xa0)+", line, maxsplit=1)
        yield number, keyword.lower(), b"".join(rest)


def _number(word: bytes) -> float:
    return float(word.replace(b",", b"."))
