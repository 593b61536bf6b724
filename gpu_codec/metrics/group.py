"""One group of frames, measured against its source."""

import copy
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gpu_codec.arrays import to_host
from gpu_codec.bitstream.packet import Packet
from gpu_codec.frame import Frame, Texture, check_finite, check_indexes
from gpu_codec.metrics import correspondence
from gpu_codec.metrics.correspondence import WrongSource
from gpu_codec.metrics.dense import BARE_UPSAMPLE, INTERPOLATION
from gpu_codec.metrics.matching import Parts, matching_errors
from gpu_codec.metrics.pointwise import KeyVoxels, triangle_cloud_errors
from gpu_codec.metrics.projection import projection_errors
from gpu_codec.metrics.voxels import enclosing_grid, voxelize

POINTWISE = ("triangle_cloud", "transform")
UNORDERED = ("matching", "projection")


class Measurement(NamedTuple):
    packet: Packet
    fps: float
    voxels: int
    errors: Parts  # each key starts with a metric's name
    notes: list[str]


class Group:
    """What a key frame and its source settle for the frames up to the next one."""

    def __init__(self, key: Packet, source: Frame, decoded: Frame) -> None:
        assert key.header is not None
        self._header = header = key.header
        self._upsample = header.upsample or BARE_UPSAMPLE
        source = _cleaned(source)
        self._faces = source.faces
        self._permutation = (
            correspondence.recover_permutation(source, key, decoded)
            if len(source.vertices)
            else None
        )
        if self._permutation:
            self._key_voxels = KeyVoxels(header, source)
        self._voxels = header.vertices
        if header.faces:
            self._voxels = len(voxelize(decoded, header.grid, self._upsample, False).codes)

    def measure(
        self, packet: Packet, source: Frame, decoded: Frame, metrics: Collection[str]
    ) -> Measurement:
        source, header = _cleaned(source), self._header
        found = Measurement(packet, header.fps, self._voxels, {}, [])
        if not len(source.vertices) or not header.vertices:
            if len(source.vertices) or header.vertices:
                raise WrongSource("only one of the two frames is empty")
            return found
        if source.has_colors != header.has_colors:
            lacking = "stream" if source.has_colors else "source"
            found.notes.append(f"the {lacking} has no color, so only geometry is compared")
        if self._permutation and source.faces is not None and self._has_key_mesh(source):
            decoded = correspondence.restore_order(decoded, self._permutation)
            found.errors.update(self._pointwise(packet, source, decoded, metrics))
        else:
            correspondence.check_shape(source, decoded, header)
            if not set(metrics).isdisjoint(POINTWISE):
                metrics = set(metrics).intersection(UNORDERED) or UNORDERED
                found.notes.append(_why_unordered(source, decoded))
        found.errors.update(self._unordered(source, decoded, metrics))
        return found

    def _has_key_mesh(self, source: Frame) -> bool:
        return len(source.vertices) == self._header.vertices and np.array_equal(
            source.faces, self._faces
        )

    def _pointwise(
        self, packet: Packet, source: Frame, decoded: Frame, metrics: Collection[str]
    ) -> Parts:
        transform = self._key_voxels.transform_errors(source, decoded)
        correspondence.check_errors(transform, packet, self._header)
        errors: Parts = {("transform",): transform} if "transform" in metrics else {}
        if "triangle_cloud" in metrics and len(source.faces):
            errors["triangle_cloud",] = triangle_cloud_errors(
                source, decoded, self._header.lattice, self._upsample * INTERPOLATION
            )
        return errors

    def _unordered(self, source: Frame, decoded: Frame, metrics: Collection[str]) -> Parts:
        lattice, errors = self._header.lattice, {}
        with_colors = source.has_colors and self._header.samples > 0
        wants_projection = with_colors and "projection" in metrics
        if "matching" in metrics or wants_projection:
            grid, upsample = (
                enclosing_grid(lattice, source, decoded),
                self._upsample * INTERPOLATION,
            )
            before, after = (
                voxelize(each, grid, upsample, with_colors) for each in (source, decoded)
            )
        if "matching" in metrics:
            parts = matching_errors(before, after, lattice.depth)
            errors = {("matching", *variant): values for variant, values in parts.items()}
        if wants_projection:
            errors["projection",] = projection_errors(before, after, lattice.depth)
        return errors


def _why_unordered(source: Frame, decoded: Frame) -> str:
    if source.faces is None:
        cause = "the source is a point cloud"
    elif decoded.faces is None:
        cause = "the stream is a point cloud"
    else:
        cause = "the stream has other triangles than the source, as after --track"
    return (
        f"{cause}, so only the metrics that need no correspondence apply: matching and projection"
    )


def _cleaned(source: Frame) -> Frame:
    """On the host, with its texture unsampled, and less the points that an encoder drops."""
    if source.faces is None:
        source = source.to_host()
        kept = np.isfinite(source.vertices).all(axis=1)
        return Frame(
            source.vertices[kept], None, source.colors[kept] if source.has_colors else None
        )
    source = copy.copy(source)
    source.vertices, source.faces = to_host(source.vertices), to_host(source.faces)
    check_finite(source.vertices, "vertices")
    check_indexes(source.faces, len(source.vertices), "faces", "vertices")
    if texture := source.texture:
        texture.check()
        uvs, uv_faces, image = map(to_host, texture[:3])
        source.texture = Texture(uvs, uv_faces, image, texture.wrap)
    return source
