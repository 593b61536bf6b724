"""What passes between the codec and a backend. All three backends build on this module."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy or a CuPy array, of any layout and any type that `Frame` accepts."""

FRACTION_BITS = 8
"""Signals and steps are fixed point: a color level, or a voxel, is 2**8."""

MAX_DEPTH = 20
MOTION_DEPTH = 12
"""Motion's tree has at most this many spatial levels, which leaves room to number repeats."""

WRAPS = ("repeat", "clamp", "mirror")


class Grid(NamedTuple):
    """A key frame's octree: 2**depth voxels across, from `offset` voxels past `origin`."""

    origin: tuple[float, float, float]
    voxel_size: float
    offset: tuple[int, int, int]
    depth: int

    def factors(self) -> np.ndarray:
        """The eight doubles of `Grid` in arithmetic/grid.h."""
        one = 1 << FRACTION_BITS
        offset = [float(voxels * one) for voxels in self.offset]
        return np.array([*self.origin, *offset, one / self.voxel_size, self.voxel_size / one])


class Extent(NamedTuple):
    """What a set of points spans. Points that are not finite are only counted."""

    low: np.ndarray
    high: np.ndarray
    not_finite: int
    whole: bool  # whether every coordinate is an integer


class TextureMap(NamedTuple):
    """An image and how it lies on the faces. v runs upward, as in OBJ."""

    uvs: Array  # (T, 2) float
    uv_faces: Array  # (F, 3) integer
    image: Array  # (H, W, 3) uint8 sRGB, top row first
    wrap: tuple[str, str]  # what u and v outside 0..1 mean: one of WRAPS each


Steps: TypeAlias = tuple[int, int, int]


class Quantizer(NamedTuple):
    """As `Quantizer` in arithmetic/raht.h."""

    steps: Steps
    rounding: int = 8
    tolls: tuple[int, int] = (0, 0)


class Symbols(NamedTuple):
    """One signal of one frame, quantized. In host arrays that the receiver owns."""

    nodes: np.ndarray  # (N,) int32, rising: the coefficients with a nonzero channel
    values: np.ndarray  # (N, 3) int32
    blends: np.ndarray  # (depth,) uint8: each level's temporal weight
    steps: Steps


class TreeShape(NamedTuple):
    """The host's view of an octree, for the entropy coders' contexts. See arithmetic/tree.h."""

    level_starts: np.ndarray  # (depth + 2,) int32
    first_child: np.ndarray  # (blocks + 1,) int32
    occupancy: np.ndarray  # (blocks,) uint8
    weights: np.ndarray  # (nodes,) int32
    neighbors: np.ndarray  # (blocks, 6) int32; (0, 6) if the tree is not predictive

    @property
    def depth(self) -> int:
        return len(self.level_starts) - 2

    @property
    def leaves(self) -> int:
        return int(self.level_starts[-1] - self.level_starts[-2])


class KeyPose(NamedTuple):
    """A key frame's geometry, checked, on the host. It has at least one vertex."""

    grid: Grid
    voxels: np.ndarray  # (V, 3) int32, within the grid
    faces: np.ndarray  # (F, 3) int32
    upsample: int  # 0 for no color; else there is at least one face
    finer: int  # color voxels are 2**finer times smaller than the grid's; may be negative
    predictive: bool  # the `main` profile

    @property
    def motion_depth(self) -> int:
        """The spatial levels of motion's tree."""
        return min(self.grid.depth, MOTION_DEPTH) if self.predictive else self.grid.depth

    def may_rest(self, motion: Quantizer) -> bool:
        """Whether a frame whose vertices are all still in their key voxels counts as not moved.

        At such steps, all that motion could send of it is noise in the key frame's rounding.
        """
        return self.predictive and motion.steps[0] >= 3 << FRACTION_BITS - 2


def repeat_levels(most: int) -> int:
    """The levels under a voxel that give each of its `most` vertices a leaf of its own."""
    return -(-(most - 1).bit_length() // 3)


class Prediction(NamedTuple):
    """A predicted frame, quantized."""

    motion: Symbols
    color: Symbols | None
    parting_error: int  # see arithmetic/parting.h; 0 unless the group is predictive and colored


class MeshGroup(Protocol):
    """The tables and the running state of one group of triangle clouds, in one direction."""

    color_tree: TreeShape | None

    def plan_motion(self, vertex_order: np.ndarray | None) -> TreeShape:
        """Prepare for predicted frames. Decoded vertex i is the pose's `vertex_order[i]`."""

    def encode_key(self, colors: Array | TextureMap, quantizer: Quantizer) -> Symbols:
        """Code the key frame's checked colors. Calling it again starts afresh."""

    def encode_predicted(
        self,
        vertices: Array,
        faces: Array,
        colors: Array | TextureMap | None,
        motion: Quantizer,
        color: Quantizer,
    ) -> Prediction | None:
        """Code a frame of the key frame's shapes.

        Returns None, with the state unchanged, if the faces differ, a vertex is not finite or has
        moved too far, or a UV is not finite or an index into them is out of range.
        """

    def decode(
        self, motion: Symbols | None, color: Callable[[], Symbols] | None, dtype: type
    ) -> tuple[Array, Array, Array | None]:
        """Vertices, faces and colors, never written to again. A key frame has no motion.

        `color` may wait for another thread, so it is called as late as can be.
        """


class Cloud(Protocol):
    """One voxelized point cloud, being encoded."""

    tree: TreeShape

    def encode(self, colors: Array, quantizer: Quantizer) -> Symbols:
        """Code one color for each of the points given. Calling it again starts afresh."""


class DecodedCloud(Protocol):
    """One point cloud, being decoded."""

    def plan_color(self) -> TreeShape:
        """Prepare for `colors`."""

    def points(self, dtype: type) -> Array:
        """The voxels' centers, in Morton order."""

    def colors(self, symbols: Symbols) -> Array:
        """(V, 3) uint8."""


NextLevel: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""Takes the (n, 6) neighbors of a level's nodes, and gives their n occupancy bytes, none zero."""
