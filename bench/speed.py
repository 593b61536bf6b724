"""Speed and memory of each backend, beside Draco and x264 in the same run."""

import json
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click
import DracoPy
import numpy as np

import gpu_codec
from bench import clips, footprint, peers
from bench.speed_tables import markdown
from bench.timing import Run, hardware, race, time_each
from gpu_codec import Decoder, Encoder, Frame, Packet, Settings
from gpu_codec.backend import core_count, cuda_problem
from gpu_codec.formats import write_frame

QP = 30
CLOUDS = 3
NUMPY_FRAMES = 4  # it takes half a second for each
Passes = dict[str, Callable[[], Run]]


def encoding(frames: Sequence[Frame], settings: Settings, backend: str) -> Callable[[], Run]:
    def run() -> Run:
        encoder = Encoder(settings, backend)
        encoder.warm_up()
        return time_each(encoder.encode, frames)

    return run


def streaming(
    frames: Callable[[], Any], count: int, settings: Settings, backend: str
) -> Callable[[], Run]:
    """As when writing a file: one frame's entropy coding overlaps the next one's transform."""

    def run() -> Run:
        encoder = Encoder(settings, backend)
        encoder.warm_up()
        with tempfile.TemporaryFile() as file, gpu_codec.open(file, "w", backend=backend) as out:
            packets = lazily(lambda: encoder.encode_all(frames()))
            return time_each(lambda _: out.write_packet(next(packets)), range(count))

    return run


def lazily(start: Callable[[], Iterator[Packet]]) -> Iterator[Packet]:
    """So that finding and opening the files is timed too."""
    yield from start()


def decoding(packets: Sequence[Packet], backend: str) -> Callable[[], Run]:
    def run() -> Run:
        decoder = Decoder(backend)
        decoder.warm_up()

        def decode(packet: Packet) -> None:
            vertices = decoder.decode(bytes(packet)).vertices
            if backend == "cuda":
                vertices.device.synchronize()

        return time_each(decode, packets)

    return run


def placed(frames: Sequence[Frame], backend: str) -> list[Frame]:
    """The frames where the backend computes, as a rig hands them over."""
    if backend != "cuda":
        return list(frames)
    import cupy

    def moved(*arrays: Any) -> list[Any]:
        return [None if array is None else cupy.asarray(array) for array in arrays]

    return [
        Frame.from_texture(
            *moved(
                each.vertices,
                each.faces,
                each.texture.uvs,
                each.texture.image,
                each.texture.uv_faces,
            ),
            each.upsample,
        )
        if each.texture
        else Frame(*moved(each.vertices, each.faces, each.colors))
        for each in frames
    ]


def peer_passes(frames: Sequence[Frame], clouds: Sequence[Frame]) -> Passes:
    """The peers get their pictures in YUV, leave them so, and code no UVs."""
    image = frames[0].texture.image
    pictures = [peers.to_video_frame(frame.texture.image) for frame in frames]

    def encode() -> Run:
        video = peers.VideoEncoder("x264", image, QP)
        return time_each(
            lambda at: (peers.draco_mesh(frames[at]), *video.encode(pictures[at])),
            range(len(frames)),
        )

    def decode() -> Run:
        video = peers.VideoDecoder("x264")

        def decode_frame(parts: tuple[bytes, bytes]) -> None:
            DracoPy.decode(parts[0])
            video.decode(parts[1])

        return time_each(decode_frame, coded)

    def decode_cloud(data: bytes) -> None:
        DracoPy.decode(data)

    coded, coded_clouds = encode().results, list(map(peers.draco_cloud, clouds))
    return {
        "peer/encode": encode,
        "peer/decode": decode,
        "peer/encode clouds": lambda: time_each(peers.draco_cloud, clouds),
        "peer/decode clouds": lambda: time_each(decode_cloud, coded_clouds),
    }


def backend_passes(
    backend: str,
    textured: Sequence[Frame],
    frames: Sequence[Frame],
    clouds: Sequence[Frame],
    folder: Path,
) -> Passes:
    settings, count = clips.settings(), len(frames)
    textured, frames, clouds = (placed(each, backend) for each in (textured, frames, clouds))
    if backend == "numpy":
        frames = frames[:NUMPY_FRAMES]
    encode = encoding(frames, settings, backend)
    passes = {
        "encode": encode,
        "decode": decoding(list(Encoder(settings).encode_all(frames)), backend),
    }
    if backend != "numpy":
        passes |= {
            "encode, pipelined": streaming(lambda: frames, count, settings, backend),
            "encode from textures": encoding(textured, settings, backend),
            "encode files to file": streaming(
                lambda: gpu_codec.read_frames(folder, clips.UPSAMPLE)[:count],
                count,
                Settings(),
                backend,
            ),
            "encode all-key": encoding(frames[:5], clips.settings(gof=1), backend),
            "encode clouds": encoding(clouds, Settings(), backend),
            "decode clouds": decoding(list(Encoder().encode_all(clouds)), backend),
        }
    if backend == "native":
        passes["encode, one thread"] = encoding(frames, clips.settings(threads=1), backend)
    return {f"{backend}/{name}": run for name, run in passes.items()}


def summary(run: Run) -> dict[str, Any]:
    """Times are in milliseconds. The first frame is the key frame."""
    return {
        "frames": run.frames.round(2).tolist(),
        "mean": run.mean,
        "key": run.frames[0],
        "median": np.median(run.frames),
        "worst later": run.frames[1:].max(),
        "key stages": run.stage_means(slice(1)),
        "later stages": run.stage_means(slice(1, None)),
        "bytes": sum(_size(result) for result in run.results),
    }


def _size(result: Any) -> int:
    return sum(map(len, result)) if isinstance(result, tuple) else len(result or b"")


@click.command()
@click.option("--clip", help='A capture, a folder, or "generated".  [default: liam if it is there]')
@click.option("--rounds", default=5, show_default=True, help="Each figure is the median round's.")
@click.option(
    "--json",
    "json_path",
    type=click.Path(path_type=Path),
    default="build/speed.json",
    show_default=True,
)
def main(clip: str | None, rounds: int, json_path: Path) -> None:
    """Print the tables of speed in docs/benchmarks.md, and write them as JSON and Markdown."""
    warnings.simplefilter("ignore", gpu_codec.CodecWarning)
    clip = clip or clips.default_clip()
    backends = ["native", "numpy"] if cuda_problem() else ["cuda", "native", "numpy"]
    textured = clips.load(clip)
    frames = clips.sampled(textured)
    clouds = list(map(clips.voxel_cloud, frames[:CLOUDS]))
    load = os.getloadavg()[0] if hasattr(os, "getloadavg") else None
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if clip == clips.GENERATED else clips.source(clip)
        if clip == clips.GENERATED:
            for number, frame in enumerate(frames):
                write_frame(frame, folder / f"frame{number}.obj")
        passes = peer_passes(textured, clouds)
        for backend in backends:
            passes |= backend_passes(backend, textured, frames, clouds, folder)
        runs = race(passes, rounds)
    report = {
        "clip": {
            "name": clip,
            "frames": len(frames),
            "faces": len(frames[0].faces),
            "points": len(clouds[0].vertices),
        },
        "hardware": hardware() | {"threads": core_count(), "load before": load},
        "runs": {name: summary(run) for name, run in runs.items()},
        "PSNR": {
            "color": clips.color_point(frames)[1],
            "geometry": clips.motion_point(frames)[1],
            "peer color": peers.video_point(textured, "x264", QP)[1],
        },
        "footprints": footprint.measure(frames, [name for name in backends if name != "numpy"]),
    }
    json_path.parent.mkdir(parents=True, exist_ok=True)
    json_path.write_text(json.dumps(report, indent=1))
    json_path.with_suffix(".md").write_text(markdown(report))
    click.echo(markdown(report))


if __name__ == "__main__":
    main()
