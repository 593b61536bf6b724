"""What users do today, run for real: Draco for each mesh, and a video codec for the texture."""

from collections.abc import Sequence
from fractions import Fraction

import av
import DracoPy
import numpy as np

from bench import clips
from gpu_codec import Frame

_VIDEO = {
    "x264": ("libx264", "h264", {"preset": "veryfast", "tune": "psnr,zerolatency"}),
    "x265": ("libx265", "hevc", {"preset": "medium", "tune": "psnr"}),
}
_YUV_OF_RGB = (clips.YUV_OF_RGB / 2**14).astype(np.float32)


def welded(frame: Frame) -> Frame:
    """Geometry with one vertex for each distinct position, as Draco does best on."""
    vertices, merged = np.unique(frame.vertices, axis=0, return_inverse=True)
    return (
        Frame(vertices, merged.reshape(-1)[frame.faces])
        if len(vertices) < len(frame.vertices)
        else Frame(frame.vertices, frame.faces)
    )


def draco_mesh(frame: Frame, level: int = 7, depth: int = clips.DEPTH) -> bytes:
    """Positions and faces of a frame in the unit cube, with no UVs."""
    return DracoPy.encode(
        frame.vertices, frame.faces, quantization_bits=depth, compression_level=level,
        quantization_range=1, quantization_origin=[0, 0, 0],
    )  # fmt: skip


def draco_cloud(cloud: Frame) -> bytes:
    """Draco's fast mode, lossless on voxels."""
    return DracoPy.encode(
        cloud.vertices, colors=cloud.colors, quantization_bits=clips.DEPTH, preserve_order=True,
        quantization_range=(1 << clips.DEPTH) - 1, quantization_origin=[0, 0, 0],
    )  # fmt: skip


def to_video_frame(image: np.ndarray) -> av.VideoFrame:
    """BT.709 full-range 4:2:0, converted in floating point so that only the codec loses much."""
    height, width, _ = image.shape
    yuv = image.astype(np.float32) @ _YUV_OF_RGB
    chroma = yuv[..., 1:].reshape(height // 2, 2, width // 2, 2, 2).mean(axis=(1, 3)) + 128
    planes = np.concatenate([yuv[..., 0].ravel(), chroma[..., 0].ravel(), chroma[..., 1].ravel()])
    return av.VideoFrame.from_ndarray(
        np.rint(planes).clip(0, 255).astype(np.uint8).reshape(-1, width), "yuv420p"
    )


def to_image(frame: av.VideoFrame) -> np.ndarray:
    planes = frame.to_ndarray().astype(np.float32)
    chroma = (
        planes[frame.height :].reshape(2, frame.height // 2, -1).repeat(2, axis=1).repeat(2, axis=2)
        - 128
    )
    rgb = np.stack([planes[: frame.height], *chroma], axis=2) @ np.linalg.inv(_YUV_OF_RGB)
    return np.rint(rgb).clip(0, 255).astype(np.uint8)


class VideoEncoder:
    """One group, a fixed QP, no B frames, tuned for PSNR."""

    def __init__(self, codec: str, image: np.ndarray, qp: int, threads: int = 0) -> None:
        name, _, options = _VIDEO[codec]
        self._context = context = av.CodecContext.create(name, "w")
        context.height, context.width, _ = image.shape
        context.pix_fmt, context.time_base = "yuv420p", Fraction(1, 30)
        context.thread_count, context.thread_type = threads, "SLICE"
        parameters = f"qp={qp}:bframes=0:keyint=1000:scenecut=0" + (
            ":log-level=none:info=0" if codec == "x265" else ""
        )
        context.options = options | {f"{codec}-params": parameters}
        context.open()
        self._count = 0

    def encode(self, frame: av.VideoFrame | None) -> list[bytes]:
        """None drains it."""
        if frame is not None:
            frame.pts, self._count = self._count, self._count + 1
        return [bytes(packet) for packet in self._context.encode(frame)]


class VideoDecoder:
    def __init__(self, codec: str, threads: int = 0) -> None:
        self._context = av.CodecContext.create(_VIDEO[codec][1], "r")
        self._context.thread_count, self._context.thread_type = threads, "SLICE"

    def decode(self, packet: bytes | None) -> list[av.VideoFrame]:
        """None drains it."""
        return self._context.decode(av.Packet(packet) if packet else None)


def video_round_trip(frames: Sequence[Frame], codec: str, qp: int) -> tuple[list[int], list[Frame]]:
    """Each frame's bytes of video, and the frames with their decoded textures.

    On one thread: x264 cuts a slice for each, and its size would depend on the machine.
    """
    textures = [frame.texture for frame in frames]
    encoder, decoder = VideoEncoder(codec, textures[0].image, qp, threads=1), VideoDecoder(codec)
    packets = [
        packet for texture in textures for packet in encoder.encode(to_video_frame(texture.image))
    ]
    packets += encoder.encode(None)
    images = [
        to_image(picture) for packet in [*packets, None] for picture in decoder.decode(packet)
    ]
    return [len(packet) for packet in packets], [
        Frame.from_texture(
            frame.vertices, frame.faces, texture.uvs, image, texture.uv_faces, frame.upsample
        )
        for frame, texture, image in zip(frames, textures, images, strict=True)
    ]


def video_point(frames: Sequence[Frame], codec: str, qp: int) -> tuple[float, float]:
    """As `clips.color_point`: the decoded texture is sampled where the source's was."""
    sizes, decoded = video_round_trip(frames, codec, qp)
    errors = [
        clips.yuv_errors(source.colors, frame.colors)
        for source, frame in zip(frames, decoded, strict=True)
    ]
    return 8 * sum(sizes) / len(frames) / 1000, clips.color_psnr(errors)
