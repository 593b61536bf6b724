"""The kernels of the `numpy` backend: the plain version, which the others match bit for bit.

The reasons and ranges behind the arithmetic stand in cuda_kernels/arithmetic, under the same names.
"""

from cpu_fallback.reference.color import ColorCoder as color_coder
from cpu_fallback.reference.grid import place_points, survey
from cpu_fallback.reference.motion import MotionCoder as motion_coder
from cpu_fallback.reference.texture import sample_texture
from cpu_fallback.reference.tree import Tree as build_tree
from cpu_fallback.reference.tree import grow_level
from cpu_fallback.reference.voxelize import voxelize_cells, voxelize_points, voxelize_samples

__all__ = [
    "build_tree",
    "color_coder",
    "grow_level",
    "motion_coder",
    "place_points",
    "sample_texture",
    "survey",
    "voxelize_cells",
    "voxelize_points",
    "voxelize_samples",
]
