"""The PLY container: its header, and its elements as columns. `ply` gives them meaning."""

import codecs
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from gpu_codec.formats import _obj
from gpu_codec.formats.reading import Reading
from gpu_codec.formats.text import narrow, wide_encoding

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "half": "f2",
    "float": "f4",
    "double": "f8",
    **{f"{kind}{bits}": f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)},
    **{f"float{bits}": f"float{bits}" for bits in (16, 32, 64)},
}
ByteOrder = Literal["<", ">"] | None
_BYTE_ORDERS: dict[str, ByteOrder] = {
    "ascii": None,
    "binary_little_endian": "<",
    "binary_big_endian": ">",
}
_HEADER_END = re.compile(rb"[\r\n][ \t]*end_header[ \t]*(\r{0,2}\n|\r|\Z)", re.IGNORECASE)
_TEXTURE_FILE = re.compile(rb"(?:comment|obj_info)\s+TextureFile\s+(.+)", re.IGNORECASE)


class Property(NamedTuple):
    name: str
    dtype: np.dtype
    length_dtype: np.dtype | None  # for a list


@dataclass
class Element:
    name: str
    count: int
    properties: list[Property] = field(default_factory=list)
    # Lists are joined end to end. Text gives float64, whatever type the header states.
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    lengths: dict[str, np.ndarray] = field(default_factory=dict)  # of each row's list
    lines: np.ndarray | None = None  # where each row starts, in a text file

    def dtype(self, name: str) -> np.dtype:
        return next(prop.dtype for prop in self.properties if prop.name == name)

    def place(self, row: int) -> str:
        """The start of an error message about one row."""
        line = "" if self.lines is None else f"line {self.lines[row]}: "
        return f"{line}{self.name} {row} (from 0)"


@dataclass
class PlyFile:
    elements: list[Element] = field(default_factory=list)
    textures: list[tuple[int, bytes]] = field(default_factory=list)  # line, name
    byte_order: ByteOrder = None  # None for text


def parse_ply(data: bytes, reading: Reading) -> PlyFile:
    if wide_encoding(data):
        data = narrow(data)
    data = data.removeprefix(codecs.BOM_UTF8)
    if data[:256].lstrip()[:3].lower() != b"ply":
        reading.fail("line 1: a PLY file starts with 'ply', and this one does not")
    end = _HEADER_END.search(data)
    if end is None:
        reading.fail("it has no end_header line. Is it cut short?")
    header = data[: end.start(1)].replace(b"\r\r\n", b"\n")
    lines = header.splitlines()
    file = _parse_header(lines[:-1], reading)
    if file.byte_order is None:
        _read_text(narrow(data[end.end() :]), len(lines) + 1, file.elements, reading)
    else:
        # Where lines end in CR alone, an LF after the last one is the first byte of data.
        start = end.end() if b"\n" in header else min(end.start(1) + 1, len(data))
        _read_binary(np.frombuffer(data, np.uint8, offset=start), file, reading)
    return file


def _parse_header(lines: list[bytes], reading: Reading) -> PlyFile:
    file, has_format = PlyFile(), False
    for number, line in enumerate(lines, 1):
        if texture := _TEXTURE_FILE.match(line.strip()):
            file.textures.append((number, texture[1]))
        words = line.replace(b"\xc2\xa0", b" ").decode(errors="replace").lower().split()
        match words:
            case ["format", encoding, *_] if encoding in _BYTE_ORDERS:
                file.byte_order, has_format = _BYTE_ORDERS[encoding], True
            case ["element", name, count] if re.fullmatch("[0-9]{1,18}", count):
                file.elements.append(Element(name, int(count)))
            case ["property", *declaration] if file.elements and (new := _property(declaration)):
                if any(new.name == old.name for old in file.elements[-1].properties):
                    reading.fail(f"line {number}: property {new.name!r} is declared twice")
                file.elements[-1].properties.append(new)
            case ["format" | "element" | "property", *_]:
                reading.fail(f"line {number}: {' '.join(words)[:80]!r} is not valid in PLY")
    if not has_format:
        reading.fail("its header has no format line")
    return file


def _property(words: list[str]) -> Property | None:
    match words:
        case ["list", length, item, name] if length in _TYPES and item in _TYPES:
            length_dtype = np.dtype(_TYPES[length])
            if length_dtype.kind != "f":
                return Property(name, np.dtype(_TYPES[item]), length_dtype)
        case [item, *name_words] if item in _TYPES and name_words:
            return Property(" ".join(name_words), np.dtype(_TYPES[item]), None)
    return None


def _read_binary(data: np.ndarray, file: PlyFile, reading: Reading) -> None:
    for element in file.elements:
        starts = _read_rows(data, element, file.byte_order)
        if len(starts) - 1 < element.count and element.properties:
            reading.fail(_cut_short(element, len(starts) - 1))
        data = data[starts[-1] :]
    if data.tobytes().strip(b"\0\t\n\r \x1a"):
        reading.fail(
            f"it has {len(data)} more bytes than its header accounts for. "
            "Is a count wrong, or was it written or copied as text?"
        )


def _read_text(body: bytes, first_line: int, elements: list[Element], reading: Reading) -> None:
    """Turn the text into doubles, and read those as if they were a binary file."""
    try:
        numbers, line_table = _obj.parse_numbers(body, first_line)
    except ValueError as error:
        reading.fail(str(error))
    lines, line_starts = line_table.T
    bounds = np.append(line_starts, len(numbers))
    at = 0
    for element in elements:
        line = int(np.searchsorted(bounds, at))
        scalars = [prop for prop in element.properties if prop.length_dtype is None]
        if scalars and np.diff(bounds[line : line + 2]).tolist() == [len(scalars)]:
            element.properties = scalars  # some writers declare a list that they never write
        starts = at + _read_rows(numbers[at:].view(np.uint8), element, None) // numbers.itemsize
        whole = len(starts) - 1 == element.count or not element.properties
        ours = bounds[line : line + len(starts)]
        if not np.array_equal(starts, ours) and not (whole and _nested(starts, bounds)):
            row = int(np.argmax(np.append(starts[: len(ours)] != ours, True))) - 1
            if row >= 0 and line + row < len(lines):
                reading.fail(
                    f"line {lines[line + row]}: it has {ours[row + 1] - ours[row]} numbers, but "
                    f"the header gives this {element.name} {starts[row + 1] - starts[row]}"
                )
        if not whole:
            stop = min(np.searchsorted(line_starts, starts[-1], "right"), len(lines)) - 1
            place = lines[stop] if len(lines) else first_line
            reading.fail(f"line {place}: {_cut_short(element, len(starts) - 1)}")
        element.lines = lines[np.searchsorted(line_starts, starts[:-1], "right") - 1]
        at = starts[-1]
    if at < len(numbers):
        place = lines[np.searchsorted(line_starts, at, "right") - 1]
        reading.fail(f"line {place}: there are more numbers than the header accounts for")


def _nested(row_bounds: np.ndarray, line_bounds: np.ndarray) -> bool:
    """Whether rows are wrapped over whole lines, or are all on one. Others have slipped."""
    if len(line_bounds) == 2:
        return True
    inside = line_bounds[(line_bounds >= row_bounds[0]) & (line_bounds <= row_bounds[-1])]
    return len(inside) >= len(row_bounds) and bool(np.isin(row_bounds, inside).all())


def _cut_short(element: Element, rows: int) -> str:
    return (
        f"the header promises {element.count} of {element.name!r}, "
        f"but the file holds {rows}. Is it cut short?"
    )


def _read_rows(data: np.ndarray, element: Element, byte_order: ByteOrder) -> np.ndarray:
    """Fill an element's columns from as many rows as `data` holds.

    Returns the offset of each of those rows, and of their end.
    """
    if not element.properties:
        return np.zeros(1, np.int64)

    def stored(dtype: np.dtype) -> np.dtype:
        return dtype.newbyteorder(byte_order) if byte_order else np.dtype(np.float64)

    fields = [
        (0 if length is None else stored(length).itemsize, stored(item).itemsize)
        for _, item, length in element.properties
    ]
    if not any(length_size for length_size, _ in fields):
        row = np.dtype([(name, stored(item)) for name, item, _ in element.properties])
        table = np.frombuffer(data, row, min(element.count, len(data) // row.itemsize))
        element.columns = {prop.name: table[prop.name] for prop in element.properties}
        return np.arange(0, table.nbytes + 1, row.itemsize)

    offsets = _obj.locate_fields(data, element.count, fields, byte_order == ">")
    for index, (name, item, length) in enumerate(element.properties):
        length_size, size = fields[index]
        at = offsets[index : -1 : len(fields)] + length_size
        if length is not None:
            lengths = element.lengths[name] = (offsets[index + 1 :: len(fields)] - at) // size
            at = np.repeat(at - (lengths.cumsum() - lengths) * size, lengths)
            at += np.arange(len(at)) * size
        item_at_each_byte: np.ndarray = np.ndarray(
            max(len(data) - size + 1, 0), stored(item), data, strides=(1,)
        )
        element.columns[name] = item_at_each_byte[at]
    return offsets[:: len(fields)]
