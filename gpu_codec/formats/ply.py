"""PLY meshes and point clouds."""

from pathlib import Path

import numpy as np

from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.formats.mesh import Material, Mesh, strip_triangles
from gpu_codec.formats.mtl import file_names
from gpu_codec.formats.ply_elements import Element, parse_ply
from gpu_codec.formats.reading import NO_COLOR, Reading
from gpu_codec.frame import MAX_UPSAMPLE, Frame, samples_per_face

_RGB = ("red", "green", "blue")
_COLOR_NAMES = (_RGB, tuple(f"diffuse_{name}" for name in _RGB), ("r", "g", "b"))
_UV_NAMES = (("s", "t"), ("u", "v"), ("texture_u", "texture_v"), ("texture_s", "texture_t"))
_INDEX_NAMES = ("vertex_indices", "vertex_index", "vertex_indexes")
_DROPPED = {
    **dict.fromkeys(("nx", "ny", "nz", "normal_x", "normal_y", "normal_z"), "normals"),
    **dict.fromkeys(("a", "alpha", "diffuse_alpha"), "alpha"),
}
_SAMPLES = "color_sample"  # our own element: every sample of every face, in order
_UPSAMPLE_OF = {samples_per_face(u): u for u in range(1, MAX_UPSAMPLE + 1)}


def read_ply(data: bytes, reading: Reading) -> Mesh:
    """Columns are taken out of their elements as they are used. What is left was dropped."""
    file = parse_ply(data, reading)
    elements = {element.name: element for element in file.elements}
    if len(elements) < len(file.elements) or "vertex" not in elements:
        reading.fail("its header must declare a vertex element, and no element twice")
    vertex = elements["vertex"]
    mesh = Mesh(_positions(vertex, reading))
    face = next((e for e in map(elements.get, ("face", "tristrips")) if e and e.count), None)
    polygons = None if face is None else _Polygons(face, len(mesh.vertices), reading)
    if polygons:
        split = any(names[0] in vertex.columns for names in _UV_NAMES)
        mesh = Mesh(mesh.vertices, polygons.corners, polygons.sizes, split_at_seams=split)
    if not reading.color:
        return mesh

    mesh.vertex_colors = _colors(vertex, reading)
    if polygons:
        colors = _colors(polygons.element, reading)
        if colors is not None and mesh.vertex_colors is not None:
            reading.drop("face colors, in favor of vertex colors")
        mesh.polygon_colors = None if colors is None else colors[polygons.rows]
        _read_texture(mesh, vertex, polygons, file.textures, reading)
        if _SAMPLES in elements:
            mesh.samples = _own_samples(mesh, elements[_SAMPLES], reading)
    for element in filter(lambda element: element.count, file.elements):
        for name in element.columns:
            known = element is vertex or element is face
            label = f"property {name!r}" if known else f"element {element.name!r}"
            reading.drop(_DROPPED.get(name, label) if known else label)
    return mesh


class _Polygons:
    """A face or tristrips element, as polygons of three corners or more."""

    def __init__(self, element: Element, vertex_count: int, reading: Reading) -> None:
        self.element = element
        name = next((name for name in _INDEX_NAMES if name in element.lengths), None)
        if name is None:
            reading.fail(f"its {element.name} element has no list named vertex_indices")
        indexes, self.lengths = element.columns.pop(name), element.lengths[name]
        strips = element.name == "tristrips"
        valid = (indexes >= (-1 if strips else 0)) & (indexes < vertex_count)
        if indexes.dtype.kind == "f":
            valid &= indexes % 1 == 0
        ends = self.lengths.cumsum()
        if not valid.all():
            bad = np.argmin(valid)
            reading.fail(
                f"{element.place(int(np.searchsorted(ends, bad, 'right')))} uses vertex "
                f"{indexes[bad]:.12g}, but the file has {vertex_count}, counted from 0"
            )
        indexes = indexes.astype(np.int32)
        # `places` are those of the corners among the file's indexes; `rows`, the polygons' rows.
        self.places: np.ndarray | slice = slice(None)
        self.rows = np.flatnonzero(self.lengths)
        self.sizes = self.lengths[self.rows].clip(3).astype(np.int32)
        if strips:
            first = np.zeros(len(indexes) + 1, bool)
            first[ends] = True
            first[1:] |= indexes < 0
            self.places = strip_triangles(first[:-1] | (indexes < 0)).ravel()
            self.rows = np.searchsorted(ends, self.places[::3], "right")
            self.sizes = np.full(len(self.rows), 3, np.int32)
        elif (self.lengths < 3).any():  # lines and points repeat their last corner
            repeats = np.ones(len(indexes), int)
            repeats[ends[self.rows] - 1] += self.sizes - self.lengths[self.rows]
            self.places = np.repeat(np.arange(len(indexes)), repeats)
        self.corners = indexes[self.places]


def _take(element: Element, *choices: tuple[str, ...]) -> tuple[np.ndarray, np.dtype] | None:
    """The first set of scalar properties that the element has, and the type it declares."""
    for names in choices:
        if all(name in element.columns and name not in element.lengths for name in names):
            dtype = np.result_type(*map(element.dtype, names))
            return np.stack([element.columns.pop(name) for name in names], axis=1), dtype
    return None


def _positions(vertex: Element, reading: Reading) -> np.ndarray:
    taken = _take(vertex, ("x", "y", "z"))
    if taken is None:
        if vertex.count:
            reading.fail("its vertex element lacks x, y or z")
        return np.empty((0, 3), np.float32)
    values, declared = taken
    narrowed = values.astype(np.promote_types(declared, np.float32))
    if vertex.lines is None or narrowed.dtype == np.float64:
        return narrowed
    # Text often says `float` above georeferenced numbers that only a double can hold.
    finite = np.isfinite(values).all(axis=1)
    if not finite.any():
        return narrowed
    extent = np.ptp(values[finite], axis=0).max()
    return narrowed if np.abs(narrowed - values)[finite].max() <= extent * 2**-22 else values


def _colors(element: Element, reading: Reading) -> np.ndarray | None:
    taken = _take(element, *_COLOR_NAMES)
    if taken is None:
        return None
    values, declared = taken
    if declared.kind == "f":
        return reading.unit_colors(values)
    if values.dtype == np.uint8:
        return values
    low, high = (-128, 255) if declared == np.int8 else (0, 255 if declared == np.uint8 else 65535)
    valid = ((values >= low) & (values <= high) & (values % 1 == 0)).all(axis=1)
    if not valid.all():
        row = int(np.argmin(valid))
        reading.fail(
            f"{element.place(row)} has the color {values[row].tolist()}, "
            f"but the header says {declared.name}. {NO_COLOR}"
        )
    # Wide integers hold bytes about as often as they hold 16 bits.
    if values.max(initial=0) > 255:
        return values / 65535
    return values.astype(np.int16).astype(np.uint8)


def _read_texture(
    mesh: Mesh,
    vertex: Element,
    polygons: _Polygons,
    names: list[tuple[int, bytes]],
    reading: Reading,
) -> None:
    face = polygons.element
    if "texcoord" in face.lengths:
        lengths = face.lengths["texcoord"]
        valid = (lengths == 2 * polygons.lengths) | (lengths == 0)
        if not valid.all():
            reading.fail(f"{face.place(int(np.argmin(valid)))} lacks two texcoords for each corner")
        mesh.uvs = face.columns.pop("texcoord").reshape(-1, 2).astype(np.float64)
        mapped = np.repeat(lengths > 0, polygons.lengths)
        mesh.uv_corners = np.where(mapped, mapped.cumsum() - 1, -1).astype(np.int32)[
            polygons.places
        ]
    elif taken := _take(vertex, *_UV_NAMES):
        mesh.uvs, mesh.uv_corners = taken[0].astype(np.float64), mesh.corners
    if names and mesh.uvs is None:
        reading.drop("a TextureFile that has no UVs")
    if not names or mesh.uvs is None:
        mesh.use_image_beside(reading)
        return
    mesh.materials = [
        Material(image=reading.locate(file_names(name), "texture", reading.path, line))
        for line, name in names
    ]
    if taken := _take(face, ("texnumber",)):
        numbers = taken[0][:, 0]
        if not (numbers < len(names)).all():
            row = int(np.argmin(numbers < len(names)))
            reading.fail(f"{face.place(row)} uses a texture that no TextureFile comment names")
        mesh.materials.append(Material())  # for the negative numbers that mean no texture
        numbers = np.where(numbers < 0, len(names), numbers.astype(np.int64))
        mesh.material_of_polygon = numbers[polygons.rows]
    elif len(names) > 1:
        reading.drop("every TextureFile but the first, as faces have no texnumber")


def _own_samples(mesh: Mesh, element: Element, reading: Reading) -> np.ndarray | None:
    """The samples that `encode_ply` wrote, unless the mesh has been edited since."""
    if mesh.corners is None or not len(mesh.corners) or mesh.sizes is not None:
        return None
    faces = mesh.corners.reshape(-1, 3)
    per_face, left_over = divmod(element.count, len(faces))
    if left_over or per_face not in _UPSAMPLE_OF or mesh.vertex_colors is None:
        return None
    samples = _colors(element, reading)
    if samples is not None and samples.dtype == np.uint8:
        samples = samples.reshape(len(faces), per_face, 3)
        if np.array_equal(_vertex_means(len(mesh.vertices), faces, samples), mesh.vertex_colors):
            return samples
    reading.drop("color samples that no longer match the vertex colors")
    return None


def _vertex_means(vertex_count: int, faces: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """(V, 3) uint8: the mean of the samples that lie on each vertex."""
    at_corners = barycentric_grid(_UPSAMPLE_OF[samples.shape[1]]).argmax(axis=0)
    corners = faces.ravel().astype(np.intp)
    sums = [np.bincount(corners, c, vertex_count) for c in samples[:, at_corners].reshape(-1, 3).T]
    counts = np.bincount(corners, minlength=vertex_count).clip(1)
    return (np.stack(sums, axis=1) / counts[:, None] + 0.5).astype(np.uint8)


def encode_ply(frame: Frame, path: Path) -> list[bytes]:
    """Binary. A mesh has vertex colors for any tool, and then all of its samples for ours."""
    vertices, faces, colors = frame.vertices, frame.faces, frame.colors
    rgb = [f"property uchar {name}" for name in _RGB]
    scalar = "float" if vertices.dtype == np.float32 else "double"
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(vertices)}"]
    header += [f"property {scalar} {axis}" for axis in "xyz"]
    columns = [vertices.astype(vertices.dtype.newbyteorder("<")).view(np.uint8)]
    if colors is not None:
        header += rgb
        columns.append(colors if faces is None else _vertex_means(len(vertices), faces, colors))
    tables = [np.hstack(columns)]
    if faces is not None:
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices"]
        indexes = np.ascontiguousarray(faces, "<i4").view(np.uint8)
        tables.append(np.hstack([np.full((len(faces), 1), 3, np.uint8), indexes]))
        if colors is not None and len(faces):
            header += [f"element {_SAMPLES} {colors.size // 3}", *rgb]
            tables.append(colors)
    text = "\n".join([*header, "end_header\n"])
    return [b"".join([text.encode(), *(table.tobytes() for table in tables)])]
