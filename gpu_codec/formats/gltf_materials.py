"""glTF materials, reduced to their base color."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpu_codec.formats.gltf_document import Document, Json
from gpu_codec.formats.mesh import Material
from gpu_codec.formats.reading import Reading

UNLIT = "KHR_materials_unlit"
CLAMP_TO_EDGE = 33071
_TRANSFORM = "KHR_texture_transform"
_GLOSSY = "KHR_materials_pbrSpecularGlossiness"
_WEBP = "EXT_texture_webp"
COLOR_EXTENSIONS = (UNLIT, _TRANSFORM, _GLOSSY, _WEBP)
_WRAPS: dict[int, str] = {10497: "repeat", CLAMP_TO_EDGE: "clamp", 33648: "mirror"}


class Mapping(NamedTuple):
    """How a material lays its texture on a primitive."""

    uv_set: int
    transform: Json


class Materials:
    """The materials that primitives use. Equal ones are merged, so one texture stays one."""

    def __init__(self, document: Document, reading: Reading) -> None:
        self._document, self._reading = document, reading
        self._numbers: dict[Material, int] = {}

    @property
    def used(self) -> list[Material]:
        return list(self._numbers) or [Material()]

    def use(self, index: Any) -> tuple[int, Mapping | None]:
        """The place in `used` of the file's material `index`, which may be None."""
        source = {} if index is None else self._document.item("materials", index)
        material, mapping = self._base_color(source)
        return self._numbers.setdefault(material, len(self._numbers)), mapping

    def _base_color(self, source: Json) -> tuple[Material, Mapping | None]:
        model, prefix = source.get("pbrMetallicRoughness", {}), "baseColor"
        if glossy := source.get("extensions", {}).get(_GLOSSY):
            model, prefix = glossy, "diffuse"
        factor, info = model.get(f"{prefix}Factor"), model.get(f"{prefix}Texture")
        others = {key for key in (*source, *model) if key.endswith("Texture")}
        others.discard(f"{prefix}Texture")
        if not info and "emissiveTexture" in source and not any((factor or (1,))[:3]):
            # Black with an emissive texture is how scans were made unlit before the extension.
            factor, info = source.get("emissiveFactor"), source["emissiveTexture"]
            others.discard("emissiveTexture")
        elif any(source.get("emissiveFactor", ())):
            self._reading.drop("emission")
        if others:
            self._reading.drop("textures other than base color")
        if source.get("alphaMode", "OPAQUE") != "OPAQUE":
            self._reading.drop("transparency")
        color = None
        if factor is not None:
            red, green, blue = np.nan_to_num(np.array(factor[:3], float)).clip(0, 1).tolist()
            color = (red, green, blue)
        if not info:
            return Material(color), None

        texture = self._document.item("textures", info["index"])
        image = texture.get("extensions", {}).get(_WEBP, texture)["source"]
        sampler = (
            self._document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        )
        wrap_u, wrap_v = (
            _WRAPS[sampler[k]] if k in sampler else "repeat" for k in ("wrapS", "wrapT")
        )
        transform = info.get("extensions", {}).get(_TRANSFORM, {})
        mapping = Mapping(transform.get("texCoord", info.get("texCoord", 0)), transform)
        return Material(color, self._document.image(image), (wrap_u, wrap_v)), mapping


def transform_uvs(uvs: np.ndarray, mapping: Mapping) -> np.ndarray:
    """Scale, rotate and offset glTF's UVs, whose v runs downward, and turn v upward."""
    scale, offset = (
        np.array(mapping.transform.get(key, default), np.float64).reshape(2)
        for key, default in (("scale", (1, 1)), ("offset", (0, 0)))
    )
    angle = mapping.transform.get("rotation", 0)
    cos, sin = math.cos(angle), math.sin(angle)
    u, v = (uvs * scale).T
    return np.stack([cos * u + sin * v + offset[0], 1 - (cos * v - sin * u + offset[1])], axis=1)
