"""Write the golden streams that are missing: `python -m tests.golden.make`.

A stream that exists is a promise to every file written since, so neither it nor its hashes are ever
replaced. Cover a new tool with a new stream. The hashes come from the slow decoder.
"""

import io
import json
import warnings

import numpy as np

import gpu_codec
from gpu_codec import CodecWarning, Frame, Packet, Settings
from gpu_codec.bitstream.packet import Tag
from tests import clips
from tests.entropy import test_connectivity as meshes
from tests.golden import FOLDER, HASHES, describe_slowly, expected, path_of
from tests.slow_decoder.fields import Reader

LARGEST_STEP = b"\x80\x80\x80\x08"  # 2^24, as a varint


def coded(frames, profile="main", **settings):
    return clips.encode(frames, Settings(profile, **settings))


def on_grid(shapes, profile="main", **settings):
    """A key frame without color for each (voxels, faces)."""
    frames = [Frame(voxels + 0.5, faces) for voxels, faces in shapes]
    return coded(frames, profile, voxel_size=1, gof=1, **settings)


def rewritten(packets, change):
    """The packets with other sections, each still naming the one before."""
    chain = []
    for packet in packets:
        sections = packet.sections | change(packet)
        if not packet.keyframe:
            sections[Tag.PREDECESSOR] = chain[-1].checksum
        chain.append(Packet.assemble(packet.number, sections))
    return chain


def knot(profile):
    """Motion and color through two groups, with color finer than geometry."""
    return coded(clips.knot(8, 24, 2), profile, depth=6, color_depth=7, color_step=12, gof=7)


def flicker(profile):
    """Noise that comes and goes in patches, so that blends change and blocks rest for long."""
    rng, sheet, frames = np.random.default_rng(1), clips.sheet(6, 2), []
    for number in range(24):
        jitter = rng.normal(size=sheet.vertices.shape) * (number % 5 == 1) / 80
        patch = rng.random((len(sheet.faces), 1, 1)) < (0.3 if number < 4 else 0.02)
        colors = (sheet.colors + patch * rng.normal(size=sheet.colors.shape) * 25).clip(0, 255)
        frames.append(
            Frame(sheet.vertices + jitter + number / 200, sheet.faces, colors.astype(np.uint8))
        )
    return coded(frames, profile, depth=6, color_depth=4, color_step=6, keep_order=True)


def crowded(profile):
    """Deep trees, a dozen vertices to a voxel, and steps so fine that RLGR needs its escape."""
    rng, frames = np.random.default_rng(2), []
    vertices, faces = np.repeat(rng.random((5, 3)), 12, axis=0), rng.integers(0, 60, (20, 3))
    colors = rng.choice([0, 255], (20, 3, 3)).astype(np.uint8)
    for _ in range(3):
        frames.append(Frame(vertices, faces, colors))
        vertices = vertices + rng.normal(size=vertices.shape) / 2**18 + rng.normal(size=3) / 50
    frames.append(Frame(vertices * 7, faces[::-1], colors))
    return coded(frames, profile, depth=16, color_step=1 / 256, motion_step=1 / 256)


def saturated(profile):
    """Steps that no encoder would choose, which drive the transform into each of its limits."""

    def with_largest_steps(packet):
        counts = {Tag.COLOR: 2} if packet.keyframe else {Tag.COLOR: 2, Tag.GEOMETRY: 1}
        sections = {}
        for tag, count in counts.items():
            reader = Reader(packet.sections[tag])
            for _ in range(count):
                reader.varint()
            sections[tag] = LARGEST_STEP * count + reader.take(reader.left())
        return sections if packet.number else {}

    packets = coded(clips.knot(5, 10, 1), profile, depth=6, color_step=2, motion_step=1 / 64)
    return rewritten(packets, with_largest_steps)


def far(profile):
    """A subject that leaves the first cube, outgrows it, and goes where only float64 will do."""
    sheet = clips.sheet(4, 1)
    poses = [(1, 0), (1, -40), (3000, 0), (1, 4.5e6), (1, 4.5e6 + 0.01)]
    frames = [
        Frame(sheet.vertices * scale + [at, -at, 0], sheet.faces, sheet.colors)
        for scale, at in poses
    ]
    return coded(frames, profile, depth=8, gof=3)


def clouds(profile):
    points = clips.cloud(500)
    frames = [points, Frame(points.vertices[:90] - 3), clips.cloud(1)]
    return coded(frames, profile, depth=5, color_step=5)


def odds_and_ends(profile):
    """Empty frames of every kind, no faces, a still face, timestamps, metadata, a later tag."""
    none, no_faces = np.zeros((0, 3)), np.zeros((0, 3), int)
    no_colors, loose = np.zeros((0, 6, 3), np.uint8), clips.sheet(3).vertices
    frames = [
        Frame(none),
        Frame(none, None, none.astype(np.uint8), timestamp=-0.25),
        Frame(none, no_faces, metadata={"timecode": "01:00:00:02"}),
        Frame(none, no_faces, no_colors),
        Frame(loose, no_faces, no_colors, 1e9 / 3, {"Größe": [1.5, None, {"ok": True}]}),
        Frame(loose + 0.02, no_faces, no_colors),
        *[Frame(np.eye(3), [[0, 1, 2]], np.full((1, 3, 3), 99, np.uint8))] * 3,
    ]
    packets = coded(frames, profile, depth=6, fps=30000 / 1001)
    return rewritten(packets, lambda packet: {200: b"later"} if packet.number > 3 else {})


def slit(voxels, faces):
    """The sheet with a cut that starts and ends inside it."""
    x, y = voxels[:, :2].T // 8
    is_cut = (x == 4) & (y > 1) & (y < 6)
    is_beyond = (x[faces] > 4).any(axis=1, keepdims=True)
    copies = len(voxels) + np.cumsum(is_cut) - 1
    return np.concatenate([voxels, voxels[is_cut]]), np.where(
        is_cut[faces] & is_beyond, copies[faces], faces
    )


def awkward_meshes():
    """Holes, seams, soups, unused vertices, and non-manifold, repeated and collapsed faces."""
    voxels, faces = meshes.torus(14, 7)
    scattered = np.random.default_rng(3).permutation(len(faces))
    return [
        meshes.untidy(),
        slit(*meshes.sheet(9)),
        meshes.stretched(*meshes.sheet(10)),
        (voxels, faces[scattered]),
        meshes.cut_into_charts(voxels, faces, np.arange(len(faces)) // 45),
        meshes.soup(*meshes.torus(8, 5)),
        meshes.cut_into_charts(voxels, faces, meshes.noise((len(faces),)) % 3),
        meshes.cut_fan(60),
        meshes.book(12),
        meshes.repeats(6),
        meshes.one_voxel(6),
        (meshes.noise((30, 3)) % 3, meshes.noise((90, 3), 1) % 30),
        (meshes.noise((12, 3)) % 2, meshes.noise((40, 3), 1) % 12),
    ]


def long_surface():
    """Enough sites for the predictor's learning to slow down, and for tallies to settle."""
    voxels, faces = meshes.sheet(44, 4)
    charts = (voxels[faces[:, 0]] // 30) @ [1, 10, 0]
    return on_grid([meshes.cut_into_charts(voxels, faces, charts)], keep_order=True)


def deep_seams():
    """Charts on a grid so fine that the sums for the sites' normals wrap."""
    voxels, faces = meshes.torus(9, 5)
    charts = np.arange(len(faces)) // 25
    return on_grid([meshes.cut_into_charts(voxels * 601, faces, charts)], depth=16)


def long_waits():
    """Faces in no order, so that a walk comes back late; and one jump so often that it is sure."""
    voxels, faces = meshes.torus(60, 24)
    scattered = faces[np.random.default_rng(4).permutation(len(faces))]
    return on_grid([(np.concatenate([voxels, np.zeros((6000, 3))]), scattered)], keep_order=True)


def heavy_leaves():
    """U = 64 on a few color voxels, which weigh thousands of samples each."""
    rng, sheet = np.random.default_rng(5), clips.sheet(7, 64)
    tints = rng.integers(0, 20, (3, len(sheet.faces), 1, 3)).astype(np.uint8)
    frames = [Frame(sheet.vertices, sheet.faces, sheet.colors + tint) for tint in tints]
    return coded(frames, depth=5, color_depth=2, color_step=0.3)


def wide_indexes():
    """The most vertices that 16-bit indexes serve, and one more."""
    counts = 65536, 65537
    shapes = [(np.arange(n)[:, None] // [9000, 20000, 30000], [[0, 30000, n - 1]]) for n in counts]
    return on_grid(shapes, "baseline")


def large_cloud():
    """A folded sheet whose octree has thorough levels, a quick one, and one of four slices."""
    x, y = np.indices((670, 670)).reshape(2, -1)
    points = np.stack([x, y, abs(x - 300) // 3 + abs(y % 128 - 64) // 2], axis=1)
    return coded([Frame(points[(x + y) % 2 == 0])])


def streams():
    """Each stream's name and packets."""
    for profile in ("main", "baseline"):
        for recipe in (knot, flicker, crowded, saturated, far, clouds, odds_and_ends):
            yield f"{profile}_{recipe.__name__}", recipe(profile)
        yield f"{profile}_awkward", on_grid(awkward_meshes(), profile)
    yield "main_awkward_in_order", on_grid(awkward_meshes(), keep_order=True)
    yield "main_deep_seams", deep_seams()
    yield "main_long_surface", long_surface()
    yield "main_long_waits", long_waits()
    yield "main_heavy_leaves", heavy_leaves()
    yield "main_large_cloud", large_cloud()
    yield "baseline_wide_indexes", wide_indexes()


def main(folder=FOLDER):
    warnings.simplefilter("ignore", CodecWarning)
    hashes = expected(folder) if (folder / HASHES).exists() else {}
    for name, packets in streams():
        path = path_of(name, folder)
        if path.exists() or name in hashes:
            print(f"{path.name}: kept; a golden stream is never replaced")
            continue
        file = io.BytesIO()
        with gpu_codec.open(file, "w", metadata={"name": name, "units": "µm"}) as writer:
            for packet in packets:
                writer.write_packet(packet)
        hashes[name] = describe_slowly(file.getvalue())
        path.write_bytes(file.getvalue())
        (folder / HASHES).write_text(json.dumps(hashes, indent=1, sort_keys=True) + "\n")
        print(f"{path.name}: wrote {path.stat().st_size} bytes")


if __name__ == "__main__":
    main()
