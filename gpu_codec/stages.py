"""The paper's building blocks (Algorithms 1 to 6), each on its own, for research and for tests.

They take host or device arrays, answer where their input lives, and carry any number of channels.
Positions lie in the unit cube, as in the paper. The codec runs the same steps fused and in fixed
point; these are in float64.
"""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, Literal, NamedTuple, ParamSpec, TypeVar

import numpy as np

from cpu_fallback.interface import MAX_DEPTH
from cpu_fallback.reference.morton import morton_cells, morton_codes
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.arrays import Array, adopt, device_of, namespace, to_host
from gpu_codec.errors import FrameError, SettingsError
from gpu_codec.frame import check_indexes

P = ParamSpec("P")
T = TypeVar("T")


def _on_its_device(stage: Callable[P, T]) -> Callable[P, T]:
    @wraps(stage)
    def placed(*args: P.args, **kwargs: P.kwargs) -> T:
        given = signature(stage).bind(*args, **kwargs).arguments
        with device_of(*map(adopt, given.values(), given)):
            return stage(*args, **kwargs)

    return placed


class Voxelized(NamedTuple):
    centers: Array  # (N, 3), in Morton order: the paper's V_v
    attributes: Array | None  # (N, ...), each voxel's mean: A_v
    voxel_of_point: Array  # I_v


@_on_its_device
def refine(vertices: Any, faces: Any, upsample: int) -> Array:
    """(F, S, C): the (V, C) values at the vertices, interpolated at each face's samples."""
    vertices, faces = _together(vertices=vertices, faces=faces)
    if vertices.ndim != 2 or faces.shape[1:] != (3,) or faces.dtype.kind not in "iu":
        raise FrameError(
            f"refine takes (V, C) and integer (F, 3), not {vertices.shape} and {faces.shape}"
        )
    if upsample < 1:
        raise SettingsError(f"upsample must be at least 1, not {upsample}")
    check_indexes(to_host(faces), len(vertices), "faces", "vertices")
    weights = namespace(vertices).asarray(barycentric_grid(upsample), np.float64)
    return (weights[:, :, None] * vertices[faces][:, None]).sum(axis=2) / upsample


@_on_its_device
def voxelize(points: Any, attributes: Any, depth: int) -> Voxelized:
    """Merge the (N, 3) points that share a voxel. `attributes` is (N, ...), or None."""
    points, rows = _together(points=points, attributes=points if attributes is None else attributes)
    xp = namespace(points)
    codes, voxel_of_point = xp.unique(_codes(points, rows, depth), return_inverse=True)
    centers = (morton_cells(codes) + 0.5) / (1 << depth)
    if attributes is None:
        return Voxelized(centers, None, voxel_of_point)
    order = xp.argsort(voxel_of_point)
    bounds = xp.searchsorted(voxel_of_point[order], xp.arange(len(codes) + 1))
    means = _span_means(_running_sums(rows[order]), bounds[:-1], bounds[1:])
    return Voxelized(centers, means.reshape(len(codes), *rows.shape[1:]), voxel_of_point)


@_on_its_device
def raht(centers: Any, attributes: Any, depth: int) -> tuple[Array, Array]:
    """The orthonormal coefficients of (N, ...) attributes, in place, and their weights.

    `centers` must be in Morton order, one to a voxel, as `voxelize` gives them.
    """
    centers, rows = _together(centers=centers, attributes=attributes)
    low, middle, high, scale = _butterflies(_codes(centers, rows, depth))
    xp, sums = namespace(centers), _running_sums(rows)
    gaps = _span_means(sums, middle, high) - _span_means(sums, low, middle)
    coefficients = xp.concatenate([sums[-1:] / len(rows) ** 0.5, gaps * scale])
    return coefficients.reshape(rows.shape), xp.concatenate([xp.full(1, len(rows)), high - low])


@_on_its_device
def iraht(centers: Any, coefficients: Any, depth: int) -> Array:
    """The inverse of `raht`."""
    centers, given = _together(centers=centers, coefficients=coefficients)
    low, middle, high, scale = _butterflies(_codes(centers, given, depth))
    xp, rows = namespace(centers), given.reshape(len(given), -1)
    gaps = rows[1:] / scale
    left = -gaps * ((high - middle) / (high - low))[:, None]
    # Each butterfly shifts its two spans: three steps in a signal that is then summed.
    places = xp.concatenate([low, middle, high])
    order = xp.argsort(places)
    sums = _running_sums(xp.concatenate([left, gaps, -left - gaps])[order])
    passed = xp.searchsorted(places[order], xp.arange(len(rows)), side="right")
    return (rows[0] / len(rows) ** 0.5 + sums[passed]).reshape(given.shape)


@_on_its_device
def quantize(values: Any, step: float, kind: Literal["midstep", "midrise"] = "midstep") -> Array:
    """The nearest multiple of `step`, halves away from zero; for "midrise", the cell's center."""
    if not step > 0 or kind not in ("midstep", "midrise"):
        raise SettingsError(
            f"quantize takes a positive step and midstep or midrise, not {step}, {kind}"
        )
    scaled = adopt(values, "values").astype(np.float64) / step
    xp = namespace(scaled)
    if kind == "midrise":
        return (xp.floor(scaled) + 0.5) * step
    return xp.sign(scaled) * xp.floor(xp.abs(scaled) + 0.5) * step


def _together(**named: Any) -> list[Array]:
    arrays = [adopt(array, name) for name, array in named.items()]
    return [namespace(*arrays).asarray(array) for array in arrays]


def _codes(points: Array, rows: Array, depth: int) -> Array:
    if not 1 <= depth <= MAX_DEPTH:
        raise SettingsError(f"depth must be from 1 to {MAX_DEPTH}, not {depth}")
    if points.shape[1:] != (3,) or rows.shape[:1] != points.shape[:1] or not len(points):
        raise FrameError(
            f"expected (N, 3) points and (N, ...) values, not {points.shape} and {rows.shape}"
        )
    if not ((points >= 0) & (points < 1)).all():
        raise FrameError("points must lie in the unit cube, from 0 up to but not including 1")
    return morton_codes(points.astype(np.float64) * (1 << depth))


def _butterflies(codes: Array) -> tuple[Array, Array, Array, Array]:
    """Algorithm 3: each joins the voxels low..middle to middle..high, with a scale on the gap."""
    xp = namespace(codes)
    if not (codes[1:] > codes[:-1]).all():
        raise FrameError("the centers must be in Morton order, one to a voxel: use voxelize")
    below = codes[1:] ^ codes[:-1]  # becomes ones from the highest bit that differs, down
    for shift in (1, 2, 4, 8, 16, 32):
        below |= below >> shift
    middle = xp.arange(1, len(codes))
    low, high = (
        xp.searchsorted(codes, codes[1:] & ~below),
        xp.searchsorted(codes, (codes[1:] | below) + 1),
    )
    return low, middle, high, xp.sqrt((middle - low) * (high - middle) / (high - low))[:, None]


def _running_sums(rows: Array) -> Array:
    xp = namespace(rows)
    columns = rows.reshape(len(rows), int(np.prod(rows.shape[1:]))).astype(np.float64)
    return xp.concatenate([xp.zeros((1, columns.shape[1])), columns]).cumsum(axis=0)


def _span_means(sums: Array, starts: Array, ends: Array) -> Array:
    return (sums[ends] - sums[starts]) / (ends - starts)[:, None]
