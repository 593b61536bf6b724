"""glTF 2.0 and GLB: the default scene, flattened into one mesh."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from gpu_codec.errors import CodecError
from gpu_codec.formats.draco import decode_draco
from gpu_codec.formats.gltf_document import Document, Json, checked_indexes
from gpu_codec.formats.gltf_materials import COLOR_EXTENSIONS, Materials, transform_uvs
from gpu_codec.formats.mesh import Mesh, strip_triangles
from gpu_codec.formats.reading import Reading

POINTS, LINES, LINE_LOOP, LINE_STRIP, TRIANGLES, TRIANGLE_STRIP, TRIANGLE_FAN = range(7)
SOURCE_VERTICES = "sourceVertices"  # in a primitive's extras: which vertex each corner came from

_DRACO = "KHR_draco_mesh_compression"
_EXTENSIONS = {_DRACO, "KHR_mesh_quantization", "KHR_lights_punctual", *COLOR_EXTENSIONS}
_DROPPED = {"NORMAL": "normals", "TANGENT": "tangents"}
_PART_COST = 256  # in `Document.spend`'s numbers: the objects of a primitive, however small


@dataclass
class _Part:
    """One primitive of one node, in world space."""

    vertices: np.ndarray
    faces: np.ndarray
    is_points: bool
    material: int = 0
    colors: np.ndarray | None = None  # for each vertex
    uvs: np.ndarray | None = None
    uv_faces: np.ndarray | None = None


def read_gltf(data: bytes, reading: Reading) -> Mesh:
    place = ""
    try:
        scene = _Scene(Document(data, reading), reading)
        parts = []
        for node, index, primitive in scene.primitives():
            place = f"meshes[{scene.document.item('nodes', node)['mesh']}].primitives[{index}]: "
            if "POSITION" in primitive["attributes"]:
                parts.append(scene.part(node, primitive))
            place = ""
        return _join([part for part in parts if len(part.faces)], scene.materials, reading)
    except CodecError:
        raise
    except KeyError as error:
        reading.fail(f"{place}it is not valid glTF: {error} is missing or unknown")
    except ValueError as error:
        reading.fail(f"{place}{error}")
    except (TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        reading.fail(f"{place}it is not valid glTF: a value has the wrong type ({error})")


class _Scene:
    def __init__(self, document: Document, reading: Reading) -> None:
        self.document, self.reading = document, reading
        self.materials = Materials(document, reading)
        json = document.json
        for name in json.get("extensionsRequired", []):
            about_color = name.startswith(("KHR_texture_", "EXT_texture_"))
            harmless = name.startswith("KHR_materials_") or (about_color and not reading.color)
            if name not in _EXTENSIONS and not harmless:
                way_out = ", or pass --no-color" if about_color else ""
                reading.fail(
                    f"it requires the extension {name!r}, which cannot be read. "
                    f"Export it without that{way_out}"
                )
        for name in json.get("extensionsUsed", []):
            if name not in _EXTENSIONS:
                reading.drop(f"extension {name!r}")
        if json.get("animations"):
            reading.note("the model is animated, and is read in its rest pose")
        if len(json.get("scenes", [])) > 1:
            reading.drop("every scene but the default one")

        nodes = json.get("nodes", [])
        children = {child for node in nodes for child in node.get("children", [])}
        roots = [index for index in range(len(nodes)) if index not in children]
        self.world = dict(self._walk(roots))  # joints may lie outside the scene
        if json.get("scenes"):
            roots = document.item("scenes", json.get("scene", 0)).get("nodes", [])
        self.shown = dict(self._walk(roots))
        if json.get("meshes") and not any("mesh" in nodes[index] for index in self.shown):
            reading.fail("it has meshes, but its scene shows none of them")

    def _walk(self, roots: list[int]) -> Iterator[tuple[int, np.ndarray]]:
        """Each node under `roots`, depth first, with its matrix to world space."""
        seen = set()
        stack = [(index, np.eye(4)) for index in reversed(roots)]
        while stack:
            index, parent = stack.pop()
            node = self.document.item("nodes", index)
            if index in seen:
                raise ValueError(f"nodes[{index}] has two parents, or is its own ancestor")
            seen.add(index)
            matrix = parent @ _local_matrix(node)
            yield index, matrix
            stack += [(child, matrix) for child in reversed(node.get("children", []))]

    def primitives(self) -> Iterator[tuple[int, int, Json]]:
        for index in self.shown:
            if "mesh" in (node := self.document.item("nodes", index)):
                primitives = self.document.item("meshes", node["mesh"])["primitives"]
                self.document.spend(_PART_COST * len(primitives))
                yield from ((index, *numbered) for numbered in enumerate(primitives))

    def part(self, node: int, primitive: Json) -> _Part:
        source = _Attributes(self.document, primitive, self.reading)
        vertices = self._posed(node, primitive, source)
        mode = primitive.get("mode", TRIANGLES)
        faces = _faces(source.indexes(), TRIANGLES if source.compressed_faces else mode)
        if np.linalg.det(self.shown[node][:3, :3]) < 0 and mode >= TRIANGLES:
            faces = faces[:, [0, 2, 1]]  # a mirror turns faces inside out
        part = _Part(vertices, faces, mode == POINTS)
        if self.reading.color:
            part.material, texture = self.materials.use(primitive.get("material"))
            if "COLOR_0" in source.unused:
                colors = source.take("COLOR_0", 3, 4)
                if colors.dtype.kind != "f":  # must be normalized, whether or not it says so
                    colors = colors / np.iinfo(colors.dtype).max
                if (colors[:, 3:] != 1).any():
                    self.reading.drop("alpha")
                part.colors = np.nan_to_num(colors[:, :3]).clip(0, 1)
            if texture and (name := f"TEXCOORD_{texture.uv_set}") in source.unused:
                part.uvs, part.uv_faces = transform_uvs(source.take(name, 2), texture), faces
            for name in source.unused:
                self.reading.drop(_DROPPED.get(name, f"attribute {name!r}"))
        extras = primitive.get("extras")
        if isinstance(extras, dict) and SOURCE_VERTICES in extras and part.colors is None:
            self._rejoin(part, extras[SOURCE_VERTICES])
        return part

    def _rejoin(self, part: _Part, accessor: int) -> None:
        """Undo the split that `encode_glb` made for its atlas, unless a tool has edited it."""
        with suppress(ValueError, KeyError):
            numbers = self.document.accessor(accessor).ravel()
            _, first, joined = np.unique(numbers, return_index=True, return_inverse=True)
            if len(numbers) == len(part.vertices) and np.array_equal(
                part.vertices[first[joined]], part.vertices
            ):
                part.vertices, part.faces = part.vertices[first], joined[part.faces]

    def _posed(self, index: int, primitive: Json, source: "_Attributes") -> np.ndarray:
        """Positions in world space, with the default morph weights and joint transforms."""
        node = self.document.item("nodes", index)
        positions = source.take("POSITION", 3)
        weights = node.get("weights") or self.document.item("meshes", node["mesh"]).get("weights")
        for weight, target in zip(weights or (), primitive.get("targets", ()), strict=False):
            if weight and "POSITION" in target:
                offsets = self.document.accessor(target["POSITION"]).reshape(positions.shape)
                positions = positions + float(weight) * offsets.astype(np.float64)
        if "skin" in node and "JOINTS_0" in source.unused:
            return self._skinned(positions, self.document.item("skins", node["skin"]), source)
        matrix = self.shown[index]
        if np.array_equal(matrix, np.eye(4)):
            return positions.astype(np.promote_types(positions.dtype, np.float32), copy=False)
        return positions @ matrix[:3, :3].T + matrix[:3, 3]

    def _skinned(self, positions: np.ndarray, skin: Json, source: "_Attributes") -> np.ndarray:
        """A skinned mesh follows its joints, and ignores its own node's transform."""
        self.document.spend(16 * len(skin["joints"]))
        joints = np.array([self.world[joint] for joint in skin["joints"]])
        if "inverseBindMatrices" in skin:
            inverses = self.document.accessor(skin["inverseBindMatrices"])[: len(joints)]
            joints = joints @ inverses.reshape(-1, 4, 4).transpose(0, 2, 1)
        points = np.column_stack([positions, np.ones(len(positions))])
        posed, total = np.zeros((len(points), 3)), np.zeros((len(points), 1))
        for number in takewhile(lambda number: f"JOINTS_{number}" in source.unused, count()):
            chosen = checked_indexes(source.take(f"JOINTS_{number}", 4), len(joints), "JOINTS")
            weights = source.take(f"WEIGHTS_{number}", 4)
            for joint, weight in zip(chosen.reshape(-1, 4).T, weights.T[..., None], strict=True):
                posed += weight * np.einsum("vij,vj->vi", joints[joint, :3], points)
                total += weight
        return np.where(total > 0, posed / total, positions)


class _Attributes:
    """A primitive's arrays, from its accessors or its Draco stream."""

    def __init__(self, document: Document, primitive: Json, reading: Reading) -> None:
        self._document, self._primitive = document, primitive
        self.unused: dict[str, int] = dict(primitive["attributes"])
        self._decoded: dict[str, np.ndarray] = {}
        self._corners: np.ndarray | None = None
        self._count: int | None = None
        if draco := primitive.get("extensions", {}).get(_DRACO):
            self._corners, found = decode_draco(bytes(document.view(draco["bufferView"])), reading)
            by_id = {attribute["unique_id"]: attribute["data"] for attribute in found}
            self._decoded = {name: by_id[id_] for name, id_ in draco["attributes"].items()}
        self.compressed_faces = self._corners is not None

    def take(self, name: str, *widths: int) -> np.ndarray:
        """POSITION comes first, and sets the count."""
        values = self._document.accessor(self.unused.pop(name), self._decoded.get(name))
        self._count = len(values) if self._count is None else self._count
        if len(values) != self._count or values.shape[1] not in widths:
            raise ValueError(f"{name} has shape {values.shape}, not {(self._count, widths[0])}")
        return values

    def indexes(self) -> np.ndarray:
        values = self._corners
        if values is None and "indices" in self._primitive:
            values = self._document.accessor(self._primitive["indices"])
        if values is None:
            values = np.arange(self._count or 0)
        return checked_indexes(values, self._count or 0, "it")


def _local_matrix(node: Json) -> np.ndarray:
    if "matrix" in node:
        return np.array(node["matrix"], np.float64).reshape(4, 4).T
    quaternion = np.array(node.get("rotation", (0, 0, 0, 1)), np.float64)
    x, y, z, w = quaternion / (np.linalg.norm(quaternion) or 1)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    scale, translation = node.get("scale", (1, 1, 1)), node.get("translation", (0, 0, 0))
    matrix = np.eye(4)
    matrix[:3, :3] += 2 * w * cross + 2 * cross @ cross
    matrix[:3, :3] *= np.array(scale, np.float64).reshape(3)
    matrix[:3, 3] = np.array(translation, np.float64).reshape(3)
    return matrix


def _faces(indexes: np.ndarray, mode: int) -> np.ndarray:
    """(F, 3). Lines and points become collapsed faces."""
    if mode in (TRIANGLES, LINES):
        size = 3 if mode == TRIANGLES else 2
        if len(indexes) % size:
            raise ValueError(f"its {len(indexes)} indexes are not a multiple of {size}")
        return indexes.reshape(-1, size)[:, [0, 1, size - 1]]
    if mode == POINTS:
        return np.stack([indexes] * 3, axis=1)
    if mode in (LINE_LOOP, LINE_STRIP):
        path = np.append(indexes, indexes[:1]) if mode == LINE_LOOP else indexes
        return np.stack([path[:-1], path[1:], path[1:]], axis=1)
    if mode == TRIANGLE_STRIP:
        return indexes[strip_triangles(np.zeros(len(indexes), bool))]
    if mode == TRIANGLE_FAN:
        return np.stack(np.broadcast_arrays(indexes[1:-1], indexes[2:], indexes[:1]), axis=1)
    raise ValueError(f"mode {mode!r} is not a glTF primitive mode")


def _join(parts: list[_Part], materials: Materials, reading: Reading) -> Mesh:
    """One mesh of all the parts, or a point cloud if all of them are points."""
    if not parts:
        return Mesh(np.empty((0, 3), np.float32))
    cloud = all(part.is_points for part in parts)
    for part in parts:
        if cloud:
            _keep_vertices(part, part.faces[:, 0])
            if (tint := materials.used[part.material].color) is not None:
                part.colors = _colors_or_white(part) * tint
        elif len(parts) > 1:  # primitives often share one accessor, and each use a little of it
            used, faces = np.unique(part.faces, return_inverse=True)
            _keep_vertices(part, used)
            part.faces = faces.reshape(-1, 3)
    mesh = Mesh(np.concatenate([part.vertices for part in parts]), linear=True, split_at_seams=True)
    if any(part.colors is not None for part in parts):
        mesh.vertex_colors = np.concatenate([_colors_or_white(part) for part in parts])
    if cloud:
        if any(part.uvs is not None for part in parts):
            reading.drop("the texture of points")
        return mesh

    corners, uvs, uv_corners = [], [np.empty((0, 2))], []
    vertex_count = uv_count = 0
    for part in parts:
        corners.append(part.faces.ravel() + vertex_count)
        vertex_count += len(part.vertices)
        if part.uvs is None or part.uv_faces is None:
            uv_corners.append(np.full(part.faces.size, -1))
        else:
            uvs.append(part.uvs)
            uv_corners.append(part.uv_faces.ravel() + uv_count)
            uv_count += len(part.uvs)
    mesh.corners = np.concatenate(corners, dtype=np.int32)
    mesh.uvs, mesh.uv_corners = np.concatenate(uvs), np.concatenate(uv_corners, dtype=np.int32)
    mesh.materials = materials.used
    mesh.material_of_polygon = np.repeat([p.material for p in parts], [len(p.faces) for p in parts])
    return mesh


def _keep_vertices(part: _Part, rows: np.ndarray) -> None:
    part.vertices = part.vertices[rows]
    part.colors = None if part.colors is None else part.colors[rows]


def _colors_or_white(part: _Part) -> np.ndarray:
    return np.ones(part.vertices.shape) if part.colors is None else part.colors
