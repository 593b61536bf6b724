"""The report's measurements: one sequence under each codec, each setting coded once."""

import io
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import DracoPy
import numpy as np
from scipy.spatial import KDTree

import gpu_codec
from bench import clips, peers
from cpu_fallback.reference.morton import morton_codes
from cpu_fallback.reference.voxelize import voxelize_samples
from gpu_codec import Frame
from gpu_codec.metrics.dense import BARE_UPSAMPLE

PROFILES = ("baseline", "main")
VIDEO_CODECS = ("x264", "x265")
SPARSE_FRAMES = 4  # of the frames, for codecs that code each on its own
METRIC_FRAME = 4  # the dense metrics take seconds a frame, so they are taken on this one


class Run(NamedTuple):
    """A value for each frame. A codec that leaves a part alone has no bits and NaN errors in it."""

    geometry: np.ndarray  # kbit, with the packet's header
    color: np.ndarray  # kbit
    vertex_errors: np.ndarray  # mean squared, per axis, in the unit cube
    color_errors: np.ndarray  # (N, 3): mean squared Y, U and V over the source's samples

    @classmethod
    def of(cls, rows: Iterable[Sequence[Any]]) -> "Run":
        """From a row for each frame, with its sizes in bytes."""
        geometry, color, *errors = map(np.array, zip(*rows, strict=True))
        return cls(geometry * 8 / 1000, color * 8 / 1000, *errors)

    def geometry_point(self) -> tuple[float, float]:
        return self.geometry.mean(), -10 * np.log10(self.vertex_errors.mean())

    def color_point(self) -> tuple[float, float]:
        return self.color.mean(), clips.color_psnr(self.color_errors)

    def total_point(self) -> tuple[float, float]:
        return self.geometry.mean() + self.color.mean(), clips.color_psnr(self.color_errors)


_UNMEASURED = np.full(3, np.nan)


def remembered(method: Callable[..., Any]) -> Callable[..., Any]:
    """As `functools.cache`, but the results, and so the frames, go with their `Study`."""

    def recall(study: "Study", *given: Any, **named: Any) -> Any:
        key = (method.__name__, given, frozenset(named.items()))
        if key not in study.results:
            study.results[key] = method(study, *given, **named)
        return study.results[key]

    return recall


class Study:
    """Triangle clouds in the unit cube, and what each codec makes of them."""

    def __init__(self, name: str, frames: list[Frame]) -> None:
        self.name, self.frames = name, frames
        self.results: dict[Any, Any] = {}
        self.has_colors = all(frame.has_colors for frame in frames)
        self.is_tracked = any(np.array_equal(a.faces, b.faces) for a, b in pairwise(frames))
        sizes = {frame.texture and frame.texture.image.shape[:2] for frame in frames}
        size = sizes.pop() if len(sizes) == 1 else None
        self.video_codecs = VIDEO_CODECS if size and size[0] % 2 == size[1] % 2 == 0 else ()
        self.upsample = frames[0].upsample or BARE_UPSAMPLE
        self._sparse = frames[:: -(-len(frames) // SPARSE_FRAMES)]

    def geometry(self, profile: str, motion_step: float = 1, is_intra: bool = False) -> Run:
        return self._coded(False, is_intra, profile=profile, motion_step=motion_step)

    def color(self, profile: str, step: float, is_intra: bool = False, **more: Any) -> Run:
        if profile == "baseline":
            more.setdefault("key_color_step", step)
        return self._coded(True, is_intra, profile=profile, color_step=step, **more)

    @remembered
    def _coded(self, with_colors: bool, is_intra: bool, **chosen: Any) -> Run:
        frames = self._sparse if is_intra else self.frames
        settings = clips.settings(gof=1 if is_intra else len(frames), **chosen)
        encoder, decoder = gpu_codec.Encoder(settings, "native"), gpu_codec.Decoder("native")
        rows = []
        for frame in frames:
            colors = frame.colors if with_colors else None
            packet = encoder.encode(Frame(frame.vertices, frame.faces, colors))
            decoded, order, size = decoder.decode(packet), packet.permutation, packet.sizes["color"]
            moved = frame.vertices[order.vertices].astype(np.float64) - decoded.vertices
            errors = _UNMEASURED
            if with_colors:
                source = clips.in_decoded_order(colors, self.upsample, order)
                errors = clips.yuv_errors(source, decoded.colors)
            rows.append((len(packet) - size, size, np.mean(moved**2), errors))
        return Run.of(rows)

    @remembered
    def draco(self, depth: int = clips.DEPTH) -> Run:
        rows = []
        for frame in self.frames if depth == clips.DEPTH else self._sparse:
            data = peers.draco_mesh(peers.welded(frame), depth=depth)
            # Draco reorders vertices and drops unused ones. It rounds each to the nearest place.
            used = frame.vertices[np.unique(frame.faces)]
            distances = KDTree(DracoPy.decode(data).points).query(used)[0]
            rows.append((len(data), 0, np.mean(distances**2) / 3, _UNMEASURED))
        return Run.of(rows)

    @remembered
    def video(self, codec: str, qp: int) -> Run:
        """With Draco for the meshes."""
        sizes, decoded = peers.video_round_trip(self.frames, codec, qp)
        errors = [
            clips.yuv_errors(source.colors, frame.colors)
            for source, frame in zip(self.frames, decoded, strict=True)
        ]
        return self.draco()._replace(
            color=np.array(sizes) * 8 / 1000, color_errors=np.array(errors)
        )

    @remembered
    def points(self, profile: str, step: float = 16) -> Run:
        """Each frame as a voxelized point cloud. A sample takes its voxel's decoded color."""
        settings = gpu_codec.Settings(profile, color_step=step, key_color_step=step)
        rows = []
        for cloud, counts, samples in self._clouds():
            packet = gpu_codec.Encoder(settings, "native").encode(cloud)
            errors, size = _UNMEASURED, packet.sizes["color"]
            if self.has_colors:
                decoded = gpu_codec.Decoder("native").decode(packet)
                colors = decoded.colors[np.argsort(morton_codes(decoded.vertices))]
                errors = clips.yuv_errors(samples, colors.repeat(counts, axis=0))
            rows.append((len(packet) - size, size, np.nan, errors))
        return Run.of(rows)

    def voxels(self) -> float:
        return float(np.mean([len(counts) for _, counts, _ in self._clouds()]))

    @remembered
    def _clouds(self) -> list[tuple[Frame, np.ndarray, np.ndarray | None]]:
        """Each cloud, how many samples its voxels hold, and those samples' colors."""
        found = []
        for source in self._sparse:
            frame = Frame(source.vertices, source.faces, source.colors if self.has_colors else None)
            frame.upsample = self.upsample
            corners = (frame.vertices * (1 << clips.DEPTH)).astype(np.int32)
            _, starts, order = voxelize_samples(corners, frame.faces, self.upsample, 0, clips.DEPTH)
            samples = frame.colors.reshape(-1, 3)[order] if self.has_colors else None
            found.append((clips.voxel_cloud(frame), np.diff(starts), samples))
        return found

    @remembered
    def metrics(self, motion_step: float, color_step: float) -> dict[str, Any]:
        """The paper's four metrics for `baseline`, as `gpu-codec compare` gives them."""
        frames, file = self.frames[: METRIC_FRAME + 1], io.BytesIO()
        settings = clips.settings(
            profile="baseline", motion_step=motion_step, color_step=color_step
        )
        with gpu_codec.open(file, "w", settings, backend="native") as out:
            out.write_all(frames)
        with gpu_codec.open(io.BytesIO(file.getvalue()), backend="native") as clip:
            return gpu_codec.compare(frames, clip, frames=slice(-1, None))
