"""How a source frame answers to a decoded one: point for point, only in shape, or not at all."""

import itertools

import numpy as np

from cpu_fallback.interface import FRACTION_BITS, MAX_DEPTH
from cpu_fallback.reference.grid import to_fixed, to_voxels
from cpu_fallback.reference.morton import morton_codes
from cpu_fallback.reference.refine import barycentric_grid
from gpu_codec.bitstream import wire
from gpu_codec.bitstream.key_header import KeyHeader
from gpu_codec.bitstream.packet import Packet, Permutation, Tag
from gpu_codec.convert.interpolation import sample_number
from gpu_codec.errors import CodecError
from gpu_codec.frame import Frame
from gpu_codec.lattice import Lattice
from gpu_codec.metrics.scale import Errors
from gpu_codec.metrics.voxels import enclosing_grid, voxelize
from gpu_codec.profiles import load_profile
from gpu_codec.threads import Threads

_COARSE_LEVELS = 6  # shapes are compared in cells of about 1/64 of the subject
_LEAST_OVERLAP = 0.8


class WrongSource(CodecError):
    """The frames given to `compare` are not those that the stream was made from."""


def restore_order(decoded: Frame, permutation: Permutation) -> Frame:
    """A decoded triangle cloud with its vertices, faces and corners in the order of its source."""
    decoded = decoded.to_host()
    vertices = np.empty_like(decoded.vertices)
    vertices[permutation.vertices] = decoded.vertices
    face_of_source = np.argsort(permutation.faces)
    turns = permutation.first_corners[face_of_source].astype(np.intp)
    corners = decoded.faces[face_of_source[:, None], (np.arange(3) - turns[:, None]) % 3]
    colors = None
    if upsample := decoded.upsample:
        grid = barycentric_grid(upsample)
        turned = [
            sample_number(grid[:, turn - 2], grid[:, turn - 1], upsample) for turn in range(3)
        ]
        samples = np.array(turned)[turns] + len(grid) * face_of_source[:, None]
        colors = decoded.colors.reshape(-1, 3).take(samples, axis=0)
    faces = permutation.vertices[corners]
    return Frame(vertices, faces, colors, decoded.timestamp, decoded.metadata)


def recover_permutation(source: Frame, key: Packet, decoded: Frame) -> Permutation | None:
    """What the encoder told its caller, or None if the key frame has other faces or none.

    Coding the source's mesh again gives the order, and equal bytes prove that it is the source.
    """
    header = key.header
    assert header is not None
    if source.faces is None or (len(source.vertices), len(source.faces)) != (
        header.vertices,
        header.faces,
    ):
        return None
    if _fits(source, header):
        voxels = np.ascontiguousarray(to_voxels(source.vertices, header.grid.factors()))
        faces = np.ascontiguousarray(source.faces, np.int32)
        profile = load_profile(header.profile, Threads(1))
        coded = profile.encode_mesh(voxels, faces, header.depth, header.keep_order)
        if coded.data == key.section(Tag.GEOMETRY):
            return Permutation(*coded[1:])
    # Tracking may keep every vertex of a coarse mesh, in another order or with other faces.
    apart = np.sort(source.vertices, axis=0) - np.sort(decoded.vertices, axis=0)
    if np.abs(apart).max() < 0.51 * header.grid.voxel_size:
        return None
    raise WrongSource("its mesh is not the key frame's")


def check_errors(transform: Errors, packet: Packet, header: KeyHeader) -> None:
    """Raise `WrongSource` if the source is further off than the quantizers can have put it.

    The transform is orthonormal, so its root mean squared error stays under a step.
    """
    voxels = transform["geometry"] ** 0.5 * 2.0 ** (header.lattice.depth - header.shift)
    if not packet.keyframe and voxels > 1 + 2 * _step(packet, Tag.GEOMETRY):
        raise WrongSource(f"its vertices lie about {voxels:.0f} voxels from the decoded ones")
    levels = 255 * transform.get("y", 0) ** 0.5
    if levels and levels > 8 + 2 * _step(packet, Tag.COLOR):
        raise WrongSource(f"its colors are about {levels:.0f} levels from the decoded ones")


def check_shape(source: Frame, decoded: Frame, header: KeyHeader) -> None:
    """Raise `WrongSource` unless two frames with no order in common are of one subject."""
    if source.faces is None and decoded.faces is None:
        if not _fits(source, header) or not np.array_equal(
            voxelize(source, header.grid, 1, False).codes,
            voxelize(decoded, header.grid, 1, False).codes,
        ):
            raise WrongSource("its points do not fall in the decoded voxels")
        return
    elsewhere = WrongSource("it has another shape than the decoded frame, or another place")
    extent = float(np.ptp(decoded.vertices, axis=0).max())
    cell = max(extent / (1 << _COARSE_LEVELS), 4 * header.grid.voxel_size)
    coarse = Lattice(header.lattice.origin, cell, 1)
    if np.abs(source.vertices - decoded.vertices[0]).max() > cell * (1 << MAX_DEPTH - 2):
        raise elsewhere
    grid = enclosing_grid(coarse, source, decoded)
    cells = [voxelize(f, grid, _upsample_for(f, cell), False).cells() for f in (source, decoded)]
    around = np.array(list(itertools.product(range(3), repeat=3)))
    for these, those in itertools.permutations(cells):
        near = morton_codes((those[:, None] + around).reshape(-1, 3))
        if np.isin(morton_codes(these + 1), near).mean() < _LEAST_OVERLAP:
            raise elsewhere


def _upsample_for(frame: Frame, cell: float) -> int:
    """Enough to put a point in most cells that the faces cross."""
    if frame.faces is None or not len(frame.faces):
        return 1
    sides = np.ptp(frame.vertices[frame.faces], axis=1).max(axis=1) / cell
    return int(min(np.sqrt(np.mean(sides**2)) * 2 + 1, 1 << _COARSE_LEVELS))


def _fits(frame: Frame, header: KeyHeader) -> bool:
    corners = np.array([frame.vertices.min(axis=0), frame.vertices.max(axis=0)])
    low, high = to_fixed(corners, header.grid.factors())
    return bool(low.min() >= 0 and high.max() < 1 << header.depth + FRACTION_BITS)


def _step(packet: Packet, tag: Tag) -> float:
    """A signal's section opens with its step."""
    return wire.Cursor(packet.section(tag)).varint() / (1 << FRACTION_BITS)
