"""What every reader returns: a file's polygons and materials, before they become a frame."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpu_codec.convert.materials import Coat, detail_upsample, paint, resample, to_bytes
from gpu_codec.formats import _obj
from gpu_codec.formats.reading import Reading
from gpu_codec.frame import Frame, Texture

Color = tuple[float, float, float]
WHITE: Color = (1.0, 1.0, 1.0)
GRAY: Color = (0.8, 0.8, 0.8)  # of whatever has no color, in a mesh where something has


@dataclass(frozen=True)
class Material:
    color: Color | None = None  # in 0..1
    image: Path | bytes | None = field(default=None, repr=False)
    wrap: tuple[str, str] = ("repeat", "repeat")
    uv_scale: tuple[float, float] = (1, 1)
    uv_offset: tuple[float, float] = (0, 0)


@dataclass
class Mesh:
    """Indexes are in range. With no corners, this is a point cloud."""

    vertices: np.ndarray  # (V, 3) float
    corners: np.ndarray | None = None  # (C,) int32: vertices, polygon after polygon
    sizes: np.ndarray | None = None  # (P,) int32, each 3 or more; None if all are 3
    uvs: np.ndarray | None = None  # (T, 2), v upward
    uv_corners: np.ndarray | None = None  # (C,) int32, -1 for none
    vertex_colors: np.ndarray | None = None  # (V, 3) in 0..1, or uint8 sRGB
    polygon_colors: np.ndarray | None = None  # (P, 3), likewise
    materials: list[Material] = field(default_factory=list)
    material_of_polygon: np.ndarray | None = None  # None if all have the first
    samples: np.ndarray | None = None  # (P, S, 3) uint8, where the file holds them as they are
    # glTF's rules: colors are linear, and multiply each other and the texture. Otherwise they
    # are sRGB, and the most detailed of texture, vertex, polygon and material color stands alone.
    linear: bool = False
    split_at_seams: bool = False  # the format gives a vertex only one UV

    def __post_init__(self) -> None:
        if self.sizes is not None and (self.sizes == 3).all():
            self.sizes = None

    @property
    def textured(self) -> bool:
        return any(material.image is not None for material in self.materials)

    def use_image_beside(self, reading: Reading) -> None:
        """Texture a mesh that has UVs but names no image, if there is one for it."""
        if not reading.color or self.uvs is None or self.corners is None:
            return
        if image := reading.image_beside():
            self.materials, self.material_of_polygon = [Material(image=image)], None
        else:
            reading.drop("UVs that have no texture")

    def same_polygons(self, other: "Mesh") -> bool:
        return len(self.vertices) == len(other.vertices) and all(
            np.array_equal(np.asarray(ours), np.asarray(theirs))
            for ours, theirs in ((self.corners, other.corners), (self.sizes, other.sizes))
        )

    def welded(self) -> tuple[np.ndarray, np.ndarray]:
        """Vertices and corners with equal positions merged, numbered in order of first use."""
        assert self.corners is not None
        positions = np.ascontiguousarray(self.vertices + 0.0)  # -0 becomes 0
        keys = positions.view(f"V{3 * positions.itemsize}").ravel()
        places = np.unique(keys, return_inverse=True)[1][self.corners]
        _, first_use, place_of_corner = np.unique(places, return_index=True, return_inverse=True)
        number = np.argsort(np.argsort(first_use)).astype(np.int32)
        return self.vertices[self.corners[np.sort(first_use)]], number[place_of_corner]

    def to_frame(
        self, reading: Reading, upsample: int | None, pose: np.ndarray | None, weld: bool
    ) -> Frame:
        """Triangulate, as the polygons lie in `pose` if that is given, and color."""
        if self.corners is None:
            return Frame(self.vertices, None, self._point_colors() if reading.color else None)
        if not np.isfinite(self.vertices).all():
            vertex = np.argmin(np.isfinite(self.vertices).all(axis=1))
            reading.fail(f"vertex {vertex} (from 0) is NaN or infinite")
        vertices, corners = self.vertices, self.corners
        if weld and self.split_at_seams:
            vertices, corners = self.welded()
        triangles = self._triangles(reading, self.vertices if pose is None else pose)
        faces = _at_triangles(corners, triangles)
        if not reading.color:
            return Frame(vertices, faces)
        if self.samples is not None:
            frame = Frame(vertices, faces, self.samples)
            return resample(frame, upsample) if upsample and upsample != frame.upsample else frame
        coats = self._coats(reading, triangles)
        if not coats:
            return Frame(vertices, faces)
        return paint(vertices, faces, coats, upsample or detail_upsample(coats))

    def _point_colors(self) -> np.ndarray | None:
        colors = self.vertex_colors
        if colors is None or colors.dtype == np.uint8:
            return colors
        return to_bytes(colors, self.linear)

    def _triangles(self, reading: Reading, pose: np.ndarray) -> np.ndarray | None:
        """(F, 3) places in `corners`, or None if those are triangles already."""
        if self.sizes is None or self.corners is None:
            return None
        try:
            return _obj.triangulate(pose.astype(np.float64), self.corners, self.sizes)
        except ValueError as error:
            reading.fail(str(error))

    def _coats(self, reading: Reading, triangles: np.ndarray | None) -> list[Coat]:
        """One or two coats for each material in use, and none if nothing has a color."""
        assert self.corners is not None
        materials = self.materials or [Material()]
        plain = all(material.color is None and material.image is None for material in materials)
        if plain and self.vertex_colors is None and self.polygon_colors is None:
            return []
        faces = _at_triangles(self.corners, triangles)
        polygons = np.arange(len(faces))
        if self.sizes is not None:
            polygons = np.repeat(np.arange(len(self.sizes)), self.sizes - 2)
        groups = [np.arange(len(faces))]
        if self.material_of_polygon is not None and len(materials) > 1:
            numbers = self.material_of_polygon[polygons]
            ends = np.bincount(numbers, minlength=len(materials)).cumsum()
            groups = np.split(np.argsort(numbers, kind="stable"), ends[:-1])
        uv_faces = None if self.uv_corners is None else _at_triangles(self.uv_corners, triangles)

        coats, images = [], {}
        for material, group in zip(materials, groups, strict=False):
            if material.image is not None and len(group):
                mapped, group = _split_by_uvs(group, uv_faces)
                if len(group):
                    reading.note("faces with a texture but no UVs take a plain color")
                if len(mapped) and uv_faces is not None:
                    if material.image not in images:
                        images[material.image] = reading.image(material.image)
                    corners = uv_faces if len(mapped) == len(faces) else uv_faces[mapped]
                    texture = self._texture(reading, material, corners, images[material.image])
                    tint = self._tint(reading, material, faces, mapped)
                    coats.append(Coat(mapped, texture, tint, self.linear))
            if len(group):
                colors = self._corner_colors(material, faces[group], polygons[group])
                coats.append(Coat(group, None, colors, self.linear))
        return coats

    def _texture(
        self, reading: Reading, material: Material, uv_faces: np.ndarray, image: np.ndarray
    ) -> Texture:
        assert self.uvs is not None
        uvs = self.uvs
        if (material.uv_scale, material.uv_offset) != ((1, 1), (0, 0)):
            uvs = uvs * material.uv_scale + material.uv_offset
        if not np.isfinite(uvs).all():
            reading.note("UVs that are NaN or infinite are read as 0")
            uvs = np.nan_to_num(uvs, posinf=0, neginf=0)
        return Texture(uvs, uv_faces, image, material.wrap)

    def _tint(
        self, reading: Reading, material: Material, faces: np.ndarray, group: np.ndarray
    ) -> np.ndarray | None:
        """What multiplies the texture of the faces in `group`."""
        if not self.linear:
            if self.vertex_colors is not None or self.polygon_colors is not None:
                reading.drop("vertex or face colors under a texture")
            return None
        if self.vertex_colors is None and material.color in (None, WHITE):
            return None
        tint = self._corner_colors(material, faces[group], group)
        return None if (tint == 1).all() else tint

    def _corner_colors(
        self, material: Material, faces: np.ndarray, polygons: np.ndarray
    ) -> np.ndarray:
        flat = np.array(material.color or (WHITE if self.linear else GRAY))
        if self.vertex_colors is not None:
            return _unit(self.vertex_colors[faces]) * (flat if self.linear else 1)
        if self.polygon_colors is not None:
            flat = _unit(self.polygon_colors[polygons, None])
        return np.broadcast_to(flat, (len(faces), 3, 3))


def strip_triangles(restarts: np.ndarray) -> np.ndarray:
    """(F, 3) places in a run of triangle strips, where `restarts` marks each one's first index."""
    places = np.arange(len(restarts))
    position = places - np.maximum.accumulate(np.where(restarts, places, 0))
    last, odd = places[position >= 2], position[position >= 2] % 2
    return np.stack([last - 2, last - 1 + odd, last - odd], axis=1)


def _at_triangles(per_corner: np.ndarray, triangles: np.ndarray | None) -> np.ndarray:
    return per_corner.reshape(-1, 3) if triangles is None else per_corner[triangles]


def _split_by_uvs(group: np.ndarray, uv_faces: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The faces that have a UV at every corner, and the others."""
    if uv_faces is None:
        return group[:0], group
    if len(group) == len(uv_faces) and uv_faces.min() >= 0:
        return group, group[:0]
    mapped = (uv_faces[group] >= 0).all(axis=1)
    return group[mapped], group[~mapped]


def _unit(colors: np.ndarray) -> np.ndarray:
    return colors / 255 if colors.dtype == np.uint8 else colors
