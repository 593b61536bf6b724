"""Motion: each vertex's displacement from the center of its voxel in the key pose."""

import numpy as np

from cpu_fallback.interface import FRACTION_BITS, Steps
from cpu_fallback.reference.grid import fixed_centers, to_fixed, to_user
from cpu_fallback.reference.predict import MOTION, SignalCoder
from cpu_fallback.reference.refine import barycentric_grid
from cpu_fallback.reference.tree import Tree
from cpu_fallback.reference.voxelize import Voxels, spread, voxel_sums

MAX_DISPLACEMENT = 1 << 26
HALF_VOXEL = 1 << FRACTION_BITS - 1
PARTING_PROBES = 4096
PARTED_DISTANCE = 4 << FRACTION_BITS


class MotionCoder:
    """Leaf v holds the vertices order[starts[v]:starts[v + 1]]."""

    def __init__(
        self,
        tree: Tree,
        starts: np.ndarray,
        order: np.ndarray,
        key_voxels: np.ndarray,
        grid: np.ndarray,
    ) -> None:
        self._signal = SignalCoder(tree, MOTION)
        self._starts, self._order, self._grid = starts, order, grid
        self._centers = fixed_centers(key_voxels)

    def displace(self, vertices: np.ndarray) -> bool:
        """Take a frame's vertices. False if one is not finite, or is too far away."""
        moved = to_fixed(vertices, self._grid) - self._centers
        if not (np.abs(moved) <= MAX_DISPLACEMENT).all():
            return False
        self._displacements = moved.astype(np.int64)
        return True

    def encode(
        self, steps: Steps, rounding: int, tolls: tuple[int, int], may_rest: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums = voxel_sums(self._displacements, self._starts, self._order)
        means = np.sign(sums) * (np.abs(sums) // np.diff(self._starts)[:, None])
        if may_rest and np.abs(self._displacements).max() <= HALF_VOXEL:
            means[:] = 0
        return self._signal.encode(means, steps, rounding, tolls)

    def parting_error(
        self, samples: Voxels, faces: np.ndarray, upsample: int, colors: np.ndarray
    ) -> int:
        """About four times the squared error of surfaces that share voxels, but have parted."""
        stride = -(-len(samples.codes) // PARTING_PROBES)
        begin, end = samples.starts[:-1:stride], samples.starts[1::stride]
        pair = samples.order[np.stack([begin, end - 1])]
        grid = barycentric_grid(upsample)
        face, sample = np.divmod(pair, len(grid))
        moved = (grid[sample][..., None] * self._displacements[faces[face]]).sum(axis=2)
        parted = np.abs(moved[0] - moved[1]).max(axis=1) > PARTED_DISTANCE * upsample
        errors = ((colors[pair[0]].astype(np.int64) - colors[pair[1]]) ** 2).sum(axis=1)
        return int((errors * (end - begin))[parted].sum()) * stride

    def decode(
        self,
        nodes: np.ndarray,
        values: np.ndarray,
        blends: np.ndarray,
        steps: Steps,
        vertices: np.ndarray,
    ) -> None:
        moved = spread(self._signal.decode(nodes, values, blends, steps), self._starts, self._order)
        vertices[:] = to_user(self._centers + moved, self._grid)
