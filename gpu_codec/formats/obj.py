"""Wavefront OBJ: reading, with its materials, and writing, with one baked texture."""

import os
import re
from pathlib import Path

import numpy as np

from gpu_codec.convert.atlas import bake_atlas
from gpu_codec.formats import _obj
from gpu_codec.formats.discovery import last_number
from gpu_codec.formats.images import encode_png
from gpu_codec.formats.mesh import GRAY, Material, Mesh
from gpu_codec.formats.mtl import Definition, file_names, read_library
from gpu_codec.formats.reading import NO_COLOR, Reading
from gpu_codec.formats.text import fold, narrow, spellings
from gpu_codec.frame import Frame

_BANNER = b"# gpu-codec\n"  # also tells an empty frame from a file that was never written
_GROUPING = {"g", "o", "s", "mg"}  # statements that say nothing of shape or color
_DROPPED = {"vn": "normals", "w": "vertex weights"}


def read_obj(data: bytes, reading: Reading) -> Mesh:
    if not data:
        reading.fail("the file is empty. Was it written in full?")
    try:
        file = _obj.parse_obj(narrow(data))
    except ValueError as error:
        reading.fail(str(error))
    vertices, uvs, sizes = file["vertices"], file["uvs"], file["sizes"]
    skipped = sorted({keyword.lower() for keyword in file["skipped"]} - _GROUPING)
    if skipped and not len(vertices):
        reading.fail("it has no vertices. Is it an OBJ file?")
    if len(uvs) and not len(sizes):
        reading.fail("it has UVs but no faces. Is it cut short?")
    for keyword in skipped:
        reading.drop(_DROPPED.get(keyword, f"'{keyword}' statements"))

    mesh = Mesh(vertices)
    if len(sizes) or not len(vertices):
        mesh = Mesh(vertices, file["corners"], sizes)
    if not reading.color:
        return mesh
    if len(file["extras"]):
        mesh.vertex_colors = _vertex_colors(file["extras"], reading)
    if len(uvs) and file["uv_corners"].max() >= 0:
        mesh.uvs, mesh.uv_corners = uvs, file["uv_corners"]
    if len(sizes):
        _assign_materials(mesh, file["libraries"], file["materials"], len(sizes), reading)
    return mesh


def _vertex_colors(extras: np.ndarray, reading: Reading) -> np.ndarray:
    """From the numbers after x y z: r g b, r g b a, or w r g b."""
    colors, last = extras[:, :3], extras[:, 3]
    if not np.isnan(last).all():
        opaque = (last == 1).all() or (last == 255).all()
        if (extras[:, 0] == 1).all() and not opaque:
            colors = extras[:, 1:]
        elif not opaque:
            reading.drop("alpha")
    missing = np.isnan(colors[:, 0])
    colors = reading.unit_colors(colors)
    if missing.any():
        reading.note("vertices with no color are gray")
        colors[missing] = GRAY
    return colors


def _assign_materials(
    mesh: Mesh,
    libraries: list[bytes],
    uses: list[tuple[int, bytes]],
    polygons: int,
    reading: Reading,
) -> None:
    starts, names = zip((0, b""), *uses, strict=True)
    lengths = np.diff([*starts, polygons])
    used = list(dict.fromkeys(name for name, n in zip(names, lengths, strict=True) if n))
    library, missing = _read_libraries(libraries, used, reading)
    definitions = [_look_up(name, library) for name in used]
    if len(used) == len(library) == 1 and definitions[0] is None:
        (only,) = library.values()
        definitions = [only] if only.has_texture and mesh.uvs is not None else definitions

    mesh.materials = [found.material(reading) if found else Material() for found in definitions]
    if len(set(mesh.materials)) == 1:  # one texture under many names is still one texture
        del mesh.materials[1:]
    else:
        number = {name: index for index, name in enumerate(used)}
        mesh.material_of_polygon = np.repeat([number.get(name, 0) for name in names], lengths)
    undefined = [name for name, found in zip(used, definitions, strict=True) if name and not found]
    if all(material == Material() for material in mesh.materials):
        mesh.use_image_beside(reading)
        if mesh.textured:
            return
    elif mesh.uvs is not None and not mesh.textured:
        reading.drop("UVs that have no texture")
    if missing and (undefined or not library):
        cause = reading.why_missing(missing[0], "material library", reading.path.parent)
        if mesh.uvs is not None and mesh.vertex_colors is None:
            reading.fail(cause)
        reading.drop("materials whose library was not found")
    elif libraries and not library and mesh.uvs is not None and mesh.vertex_colors is None:
        reading.fail(f"its material library defines no material. Is that cut short? {NO_COLOR}")
    elif undefined and library:
        reading.note(f"material {spellings(undefined[0])[0]!r} is not defined, and has no color")


def _read_libraries(
    lines: list[bytes], used: list[bytes], reading: Reading
) -> tuple[dict[bytes, Definition], list[str]]:
    """Every material that the file can use, and the libraries that were not found."""
    folder = reading.path.parent
    paths: list[Path] = []
    missing = []
    for line in dict.fromkeys(filter(None, lines)):
        # A line holds one name with blanks in it, or several names.
        found = [reading.search(file_names(line), folder)]
        if found == [None]:
            names = re.split(rb'(?i)(?<=\.mtl)"?\s+', line)
            found = [reading.search(file_names(name), folder) for name in names]
        paths += filter(None, found)
        if None in found:
            missing.append(file_names(line)[0])
    if not paths:
        shared = reading.listing(folder).libraries
        names_beside = [f"{reading.path.stem}.mtl", f"{reading.path.name}.mtl"]
        if len(shared) == 1 and any(used) and not lines and last_number(shared[0].stem) is None:
            names_beside.append(shared[0].name)
        paths += filter(None, [reading.search(names_beside, folder)])
    library: dict[bytes, Definition] = {}
    for path in reversed(paths):  # the first library to define a name wins
        library |= read_library(path)
    return library, missing


def _look_up(name: bytes, library: dict[bytes, Definition]) -> Definition | None:
    """The OBJ and its MTL may have been saved in different encodings, or edited by hand."""
    if name in library:
        return library[name]
    wanted = set(map(fold, file_names(name)))
    matches = (found for key, found in library.items() if wanted & set(map(fold, file_names(key))))
    return next(matches, None)


def obj_files(frame: Frame, path: Path) -> list[Path]:
    """The OBJ, then its MTL and PNG if it has them."""
    if frame.faces is None or not len(frame.faces) or not frame.has_colors:
        return [path]
    return [path, path.with_suffix(".mtl"), path.with_suffix(".png")]


def encode_obj(frame: Frame, path: Path) -> list[bytes]:
    """The contents of `obj_files`."""
    if frame.faces is None:
        rows = frame.vertices
        if frame.has_colors:
            rows = np.hstack([rows, (frame.colors / 255).round(4).astype(rows.dtype)])
        return [_BANNER + _obj.format_rows("v", rows)]
    vertices = _obj.format_rows("v", frame.vertices)
    faces = np.ascontiguousarray(frame.faces, np.int64)
    _, *side_files = obj_files(frame, path)
    if not side_files:
        return [_BANNER + vertices + _obj.format_faces(faces, False)]
    library, image = (os.fsencode(file.name) for file in side_files)
    atlas = bake_atlas(frame.colors)
    parts = [
        _BANNER + b"mtllib %s\n" % library,
        vertices,
        _obj.format_rows("vt", atlas.uvs.reshape(-1, 2)),
        b"usemtl atlas\n",
        _obj.format_faces(faces, True),
    ]
    material = b"newmtl atlas\nKd 1 1 1\nKs 0 0 0\nillum 1\nmap_Kd %s\n" % image
    return [b"".join(parts), material, encode_png(atlas.image)]
