"""A model of the bytes that each CUDA kernel moves for one predicted frame of `main`.

It counts every byte that a launch needs once: caches are taken to hold everything within a launch,
and nothing between two. The counts come from a clip's real trees. No GPU is needed, or timed.

    python -m bench.traffic [CLIP] [--bandwidth GB_PER_SECOND]
"""

import argparse
from typing import NamedTuple

import numpy as np

from bench import clips
from cpu_fallback.interface import Grid, KeyPose, TreeShape
from cpu_fallback.reference.grid import to_voxels
from cpu_fallback.reference.motion import PARTING_PROBES
from cpu_fallback.reference.predict import BLEND_BLOCKS
from gpu_codec import Frame
from gpu_codec.backend import load_backend
from gpu_codec.profiles import load_profile
from gpu_codec.threads import Threads

# Bytes of one element, as in cuda_kernels/arithmetic. A block is its first child and occupancy.
INDEX, RGB, XYZ, ROW, PLACE, NEIGHBORS, SLOPES, BLOCK = 4, 3, 12, 16, 8, 24, 36, 5
TILE = 256


class Traffic(NamedTuple):
    read: int
    written: int


Table = dict[str, Traffic]


class Signal:
    """The traffic of the signal coder, for motion or for color."""

    def __init__(self, tree: TreeShape, nonzeros: int, has_velocity: bool) -> None:
        self.nonzeros, self.leaves = nonzeros, tree.leaves
        self._starts, self._children = tree.level_starts, np.diff(tree.first_child)
        self.blocks, self._nodes = len(self._children), len(tree.weights)
        self._history = ROW * (2 if has_velocity else 1)

    def averaging(self) -> Traffic:
        return Traffic(INDEX * self.blocks + (ROW + PLACE) * self._nodes, ROW * self.blocks)

    def blending(self) -> Traffic:
        levels = map(range, self._starts[:-2], self._starts[1:-1])
        probed = np.concatenate([level[:: -(-len(level) // BLEND_BLOCKS)] for level in levels])
        tables, siblings = self._predicting(probed)
        return Traffic(tables + 6 * ROW * len(probed) + (ROW + self._history) * siblings, 0)

    def encoding(self) -> Traffic:
        tables, siblings = self._predicting(np.arange(self.blocks))
        read = tables + (ROW + 1) * self.blocks + (ROW + INDEX + self._history) * siblings
        written = (ROW + 2) * self.blocks + self._history * siblings + ROW * self.nonzeros
        return Traffic(read, written)

    def decoding(self) -> Traffic:
        tables, siblings = self._predicting(np.arange(self.blocks))
        read = tables + ROW * (self.blocks + self.nonzeros) + self._history * siblings
        return Traffic(read, ROW * self._nodes + self._history * siblings)

    def _predicting(self, blocks: np.ndarray) -> tuple[int, int]:
        """The bytes of tables that these blocks read, and how many children they predict."""
        split = blocks[self._children[blocks] > 1]
        fitted, siblings = np.sum(split < self._starts[-3]), int(self._children[split].sum())
        tables = BLOCK * len(blocks) + NEIGHBORS * len(split) + SLOPES * fitted + PLACE * siblings
        return int(tables), siblings


def code_frames(key: Frame, frame: Frame) -> tuple[Signal, Signal]:
    """Motion and color of `frame`, predicted from `key` at the default steps, on the CPU."""
    settings, profile = clips.settings(), load_profile("main", Threads(1))
    grid = Grid((0, 0, 0), 2.0**-clips.DEPTH, (0, 0, 0), clips.DEPTH)
    voxels = np.ascontiguousarray(to_voxels(key.vertices, grid.factors()))
    pose = KeyPose(grid, voxels, key.faces.astype(np.int32), key.upsample or 0, 0, True)
    group = load_backend("native").start_group(pose)
    color_tree, motion_tree = group.color_tree, group.plan_motion(None)
    assert color_tree is not None
    key_step = settings.color_step * profile.key_step_ratio
    group.encode_key(key.colors, profile.color_quantizer(key_step, color_tree))
    found = group.encode_predicted(
        frame.vertices,
        frame.faces,
        frame.colors,
        profile.motion_quantizer(settings.motion_step),
        profile.color_quantizer(settings.color_step, color_tree),
    )
    if found is None or found.color is None:
        raise SystemExit("the clip's second frame does not have the faces of its first")
    return (
        Signal(motion_tree, len(found.motion.nodes), has_velocity=True),
        Signal(color_tree, len(found.color.nodes), has_velocity=False),
    )


def model(key: Frame, frame: Frame) -> tuple[Table, Table]:
    """The encoder's kernels and the decoder's, each summed over its launches."""
    motion, color = code_frames(key, frame)
    vertices, samples = len(frame.vertices), frame.colors.size // 3
    encoder = {
        "compare_faces": Traffic(frame.faces.nbytes + 3 * INDEX * len(frame.faces), 0),
        "displace_vertices": Traffic(frame.vertices.nbytes + XYZ * vertices, ROW * vertices),
    }
    if frame.texture is not None:
        mapping = frame.texture.uvs.nbytes + frame.texture.uv_faces.nbytes
        texels = min(frame.texture.image.nbytes, 4 * RGB * samples)
        encoder["check_texture"] = Traffic(mapping, 0)
        encoder["sample_faces"] = Traffic(mapping + texels, RGB * samples)
    for name, kernel, signal, item_bytes in [
        ("motion", "average_displacements", motion, (INDEX + ROW) * vertices),
        ("color", "average_colors", color, (INDEX + RGB) * samples),
    ]:
        encoder[kernel] = Traffic(INDEX * signal.leaves + item_bytes, ROW * signal.leaves)
        encoder[f"average_{name}_levels"] = signal.averaging()
        encoder[f"sum_{name}_blends"] = signal.blending()
        encoder[f"encode_{name}_levels"] = signal.encoding()
    blocks, nonzeros = motion.blocks + color.blocks, motion.nonzeros + color.nonzeros
    encoder["scan_rows"] = Traffic(INDEX * blocks // TILE, INDEX * blocks // TILE)
    encoder["gather_nonzeros"] = Traffic(blocks + (INDEX + ROW) * nonzeros, ROW * nonzeros)
    probe = 2 * (5 * INDEX + 3 * ROW + RGB)  # two samples, each with its face's corners
    encoder["probe_parting"] = Traffic(probe * min(PARTING_PROBES, color.leaves), 0)
    decoder = {
        "decode_motion_levels": motion.decoding(),
        "decode_color_levels": color.decoding(),
        "place_vertices": Traffic((XYZ + INDEX + ROW) * vertices, XYZ * vertices),
        "spread_colors": Traffic(INDEX * samples + ROW * color.leaves, RGB * samples),
    }
    return encoder, decoder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("clip", nargs="?", default=clips.default_clip())
    parser.add_argument("--bandwidth", type=float, default=500, help="of the GPU's memory, in GB/s")
    chosen = parser.parse_args()
    tables = model(*clips.load(chosen.clip)[:2])
    print(f"| Kernel, modeled | MB read | MB written | µs at {chosen.bandwidth:g} GB/s |")
    print("|---|---:|---:|---:|")
    for title, table in zip(("Encoder", "Decoder"), tables, strict=True):
        rows = {f"`{name}`": traffic for name, traffic in table.items()}
        rows[f"**{title}**"] = Traffic(*np.sum(list(table.values()), axis=0))
        for name, (read, written) in rows.items():
            microseconds = (read + written) / chosen.bandwidth / 1e3
            print(f"| {name} | {read / 1e6:.2f} | {written / 1e6:.2f} | {microseconds:.1f} |")


if __name__ == "__main__":
    main()
