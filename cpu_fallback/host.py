"""Groups and clouds on the CPU, from the kernels of either `reference` or `native`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cpu_fallback.interface import (
    WRAPS,
    Array,
    Extent,
    Grid,
    KeyPose,
    NextLevel,
    Prediction,
    Quantizer,
    Symbols,
    TextureMap,
    TreeShape,
    repeat_levels,
)
from cpu_fallback.ranges import stage
from cpu_fallback.reference.grid import voxel_centers


class HostBackend:
    """`kernels` is the package `reference`, or the C++ object with the same functions."""

    def __init__(self, name: str, kernels: Any) -> None:
        self.name = name
        self._kernels = kernels

    def warm_up(self) -> None:
        """There is nothing to compile."""

    def empty(self, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        return np.empty(shape, dtype)

    def survey(self, points: Array) -> Extent:
        low, high, not_finite, whole = self._kernels.survey(_reals(points))
        return Extent(np.array(low), np.array(high), not_finite, whole)

    def sample_texture(self, texture: TextureMap, upsample: int) -> np.ndarray:
        return _samples(self._kernels, texture, upsample)

    def start_group(self, pose: KeyPose) -> "HostGroup":
        return HostGroup(self._kernels, pose)

    def voxelize_cloud(self, points: Array, grid: Grid, predictive: bool) -> "HostCloud":
        return HostCloud(self._kernels, _reals(points), grid, predictive)

    def grow_cloud(self, next_level: NextLevel, grid: Grid, predictive: bool) -> "GrownCloud":
        codes, neighbors = np.zeros(1, np.int64), np.zeros((1, 6), np.int32)
        for level in range(grid.depth):
            occupancy = next_level(neighbors)
            with stage("tree"):
                is_last = level + 1 == grid.depth
                codes, neighbors = self._kernels.grow_level(codes, neighbors, occupancy, is_last)
        return GrownCloud(self._kernels, codes, grid, predictive)


class HostGroup:
    def __init__(self, kernels: Any, pose: KeyPose) -> None:
        self._kernels, self._pose = kernels, pose
        self._color: Any = None
        self.color_tree: TreeShape | None = None
        if pose.upsample:
            depth = pose.grid.depth + pose.finer
            with stage("voxelize"):
                self._samples = kernels.voxelize_samples(
                    pose.voxels, pose.faces, pose.upsample, pose.finer, depth
                )
            with stage("tree"):
                # `main` weighs a voxel by its samples, as the error in the decoded frame does.
                starts = self._samples.starts if pose.predictive else None
                self._tree = kernels.build_tree(
                    self._samples.codes, starts, depth, depth, pose.predictive
                )
            self.color_tree = _shape(self._tree)

    def plan_motion(self, vertex_order: np.ndarray | None) -> TreeShape:
        pose = self._pose
        with stage("tree"):
            if vertex_order is None:
                vertex_order = np.arange(len(pose.voxels), dtype=np.int32)
            spatial = pose.motion_depth
            cells = pose.voxels.take(vertex_order, axis=0) >> (pose.grid.depth - spatial)
            voxels = self._kernels.voxelize_cells(cells, spatial)
            codes, starts, depth = voxels.codes, voxels.starts, spatial
            if pose.predictive:
                # Vertices in one voxel become leaves of their own, under a few more levels.
                counts = np.diff(starts)
                extra = repeat_levels(int(counts.max()))
                ranks = np.arange(len(cells)) - np.repeat(starts[:-1], counts)
                codes = np.repeat(codes, counts) << 3 * extra | ranks
                starts, depth = np.arange(len(cells) + 1, dtype=np.int32), spatial + extra
            tree = self._kernels.build_tree(codes, None, depth, spatial, pose.predictive)
            self._motion = self._kernels.motion_coder(
                tree, starts, vertex_order[voxels.order], pose.voxels, pose.grid.factors()
            )
        return _shape(tree)

    def encode_key(self, colors: Array | TextureMap, quantizer: Quantizer) -> Symbols:
        self._color = _color_coder(self._kernels, self._tree, self._samples)
        return _encode_color(self._color, self._colors(colors), quantizer)

    def encode_predicted(
        self,
        vertices: Array,
        faces: Array,
        colors: Array | TextureMap | None,
        motion: Quantizer,
        color: Quantizer,
    ) -> Prediction | None:
        pose = self._pose
        with stage("check"):
            if isinstance(colors, TextureMap):
                uvs, uv_faces, image, wrap = colors
                colors = TextureMap(_host(uvs), _host(uv_faces), image, wrap)
                if not _is_sound(colors):
                    return None
            if not (
                np.array_equal(_host(faces), pose.faces) and self._motion.displace(_reals(vertices))
            ):
                return None
        with stage("motion transform"):
            found = self._motion.encode(*motion, pose.may_rest(motion))
            moved = Symbols._make((*found, motion.steps))
        if colors is None:
            return Prediction(moved, None, 0)
        samples = self._colors(colors)
        parted = 0
        if pose.predictive:
            parted = self._motion.parting_error(self._samples, pose.faces, pose.upsample, samples)
        return Prediction(moved, _encode_color(self._color, samples, color), parted)

    def decode(
        self, motion: Symbols | None, color: Callable[[], Symbols] | None, dtype: type
    ) -> tuple[Array, Array, Array | None]:
        pose = self._pose
        vertices: np.ndarray
        with stage("motion transform"):
            if motion is None:
                vertices = voxel_centers(pose.voxels, pose.grid.factors()).astype(dtype)
            else:
                vertices = np.empty(pose.voxels.shape, dtype)
                self._motion.decode(*motion, vertices)
        colors = None
        if color is not None:
            self._color = self._color or _color_coder(self._kernels, self._tree, self._samples)
            colors = _decode_color(self._color, color(), len(self._samples.order))
            colors = colors.reshape(len(pose.faces), -1, 3)
        return vertices, pose.faces.copy(), colors

    def _colors(self, colors: Array | TextureMap) -> np.ndarray:
        if isinstance(colors, TextureMap):
            colors = _samples(self._kernels, colors, self._pose.upsample)
        return _host(colors).reshape(-1, 3)


class HostCloud:
    def __init__(self, kernels: Any, points: np.ndarray, grid: Grid, predictive: bool) -> None:
        self._kernels = kernels
        with stage("voxelize"):
            self._voxels = kernels.voxelize_points(points, grid.factors(), grid.depth)
        with stage("tree"):
            self._tree = kernels.build_tree(
                self._voxels.codes, None, grid.depth, grid.depth, predictive
            )
        self.tree = _shape(self._tree)

    def encode(self, colors: Array, quantizer: Quantizer) -> Symbols:
        coder = _color_coder(self._kernels, self._tree, self._voxels)
        return _encode_color(coder, _host(colors), quantizer)


class GrownCloud:
    def __init__(self, kernels: Any, codes: np.ndarray, grid: Grid, predictive: bool) -> None:
        self._kernels, self._codes, self._grid, self._predictive = kernels, codes, grid, predictive

    def plan_color(self) -> TreeShape:
        depth = self._grid.depth
        with stage("tree"):
            self._tree = self._kernels.build_tree(self._codes, None, depth, depth, self._predictive)
        return _shape(self._tree)

    def points(self, dtype: type) -> np.ndarray:
        points: np.ndarray = np.empty((len(self._codes), 3), dtype)
        self._kernels.place_points(self._codes, self._grid.factors(), points)
        return points

    def colors(self, symbols: Symbols) -> np.ndarray:
        return _decode_color(
            _color_coder(self._kernels, self._tree, None), symbols, len(self._codes)
        )


def _color_coder(kernels: Any, tree: Any, voxels: Any) -> Any:
    with stage("tree"):
        return kernels.color_coder(tree, voxels)


def _encode_color(coder: Any, colors: np.ndarray, quantizer: Quantizer) -> Symbols:
    with stage("color transform"):
        return Symbols._make((*coder.encode(colors, *quantizer), quantizer.steps))


def _decode_color(coder: Any, symbols: Symbols, count: int) -> np.ndarray:
    with stage("color transform"):
        colors = np.empty((count, 3), np.uint8)
        coder.decode(*symbols, colors)
        return colors


def _samples(kernels: Any, texture: TextureMap, upsample: int) -> np.ndarray:
    with stage("sample texture"):
        uvs, uv_faces = _host(texture.uvs, np.float64), _host(texture.uv_faces, np.int32)
        wrap = tuple(map(WRAPS.index, texture.wrap))
        return kernels.sample_texture(uvs, uv_faces, _host(texture.image), wrap, upsample)


def _is_sound(texture: TextureMap) -> bool:
    corners = texture.uv_faces
    return (
        corners.min() >= 0 and corners.max() < len(texture.uvs) and np.isfinite(texture.uvs).all()
    )


def _shape(tree: Any) -> TreeShape:
    return TreeShape(*(np.asarray(getattr(tree, name)) for name in TreeShape._fields))


def _host(array: Array, dtype: type | None = None) -> np.ndarray:
    return np.ascontiguousarray(array if isinstance(array, np.ndarray) else array.get(), dtype)


def _reals(array: Array) -> np.ndarray:
    return _host(array, np.float32 if array.dtype == np.float32 else np.float64)
