"""Triangle-cloud and transform-coding distortion, which compare each point with itself, decoded."""

import numpy as np

from cpu_fallback.native import Kernels
from cpu_fallback.reference.grid import to_voxels
from cpu_fallback.reference.morton import morton_codes
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import to_host
from gpu_codec.bitstream.key_header import KeyHeader
from gpu_codec.frame import Frame
from gpu_codec.lattice import Lattice
from gpu_codec.metrics import dense
from gpu_codec.metrics.scale import Errors, color_errors, geometry_error, squared_sums


def triangle_cloud_errors(source: Frame, decoded: Frame, lattice: Lattice, upsample: int) -> Errors:
    """The mean over every face's points at `upsample`. The frames are ordered alike."""
    weights = barycentric_grid(upsample) / upsample
    corner_errors = _displacements(source, decoded, lattice)[decoded.faces]
    # A point's error is linear in its corners', so the mean square needs no points.
    moments = weights.T @ weights / len(weights)
    squared = np.vdot(corner_errors, moments @ corner_errors) / len(corner_errors)
    errors = geometry_error(squared, lattice.depth)
    if source.has_colors and decoded.has_colors:
        total = np.zeros(3)
        for faces in dense.batches(len(decoded.faces), upsample):
            difference = dense.colors_at(source, faces, upsample)
            difference -= dense.colors_at(decoded, faces, upsample)
            total += squared_sums(difference.reshape(-1, 3))
        errors |= color_errors(total / (len(decoded.faces) * len(weights)))
    return errors


class KeyVoxels:
    """Which vertices and which samples share a voxel in a group's key pose."""

    def __init__(self, header: KeyHeader, key: Frame) -> None:
        self._header = header
        voxels = np.ascontiguousarray(to_voxels(key.vertices, header.grid.factors()))
        self._voxel_of_vertex = np.unique(morton_codes(voxels), return_inverse=True)[1]
        if header.samples:
            faces, depth = np.ascontiguousarray(key.faces, np.int32), header.depth + header.finer
            self._samples = Kernels(1).voxelize_samples(
                voxels, faces, header.upsample, header.finer, depth
            )

    def transform_errors(self, source: Frame, decoded: Frame) -> Errors:
        """The mean over voxels, of the error in each one's mean. The frames are in one order."""
        header, voxel = self._header, self._voxel_of_vertex
        moved = _displacements(source, decoded, header.lattice)
        means = np.array([np.bincount(voxel, axis) for axis in moved.T]) / np.bincount(voxel)
        errors = geometry_error((means**2).sum(axis=0).mean(), header.lattice.depth)
        if source.has_colors and header.samples:
            errors |= self._color_errors(_given_colors(source, header.upsample), decoded.colors)
        return errors

    def _color_errors(self, source: np.ndarray, decoded: np.ndarray) -> Errors:
        differences = np.subtract(source, decoded, dtype=np.int16).reshape(-1, 3)
        voxels, total = len(self._samples.starts) - 1, np.zeros(3)
        for first in range(0, voxels, dense.BATCH_POINTS):
            starts = self._samples.starts[first : first + dense.BATCH_POINTS + 1]
            grouped = differences.take(self._samples.order[starts[0] : starts[-1]], axis=0)
            sums = np.add.reduceat(grouped, starts[:-1] - starts[0], dtype=np.int64)
            total += squared_sums(sums / np.diff(starts)[:, None])
        return color_errors(total / voxels)


def _displacements(source: Frame, decoded: Frame, lattice: Lattice) -> np.ndarray:
    return (decoded.vertices.astype(np.float64) - source.vertices) / lattice.voxel_size


def _given_colors(frame: Frame, upsample: int) -> np.ndarray:
    """The uint8 colors that an encoder is given at this U."""
    if frame.upsample == upsample:
        return to_host(frame.colors)
    parts = (
        dense.colors_at(frame, part, upsample) for part in dense.batches(len(frame.faces), upsample)
    )
    return np.concatenate([np.rint(part).astype(np.uint8) for part in parts])
