"""`gpu-codec doctor`."""

import hashlib
import os
import platform
from importlib import metadata

import click

from cpu_fallback.native import has_avx2
from gpu_codec.backend import NAMES, core_count, cuda_devices, cuda_problem, load_backend
from gpu_codec.decoder import Decoder
from gpu_codec.demo import demo_frames
from gpu_codec.encoder import Encoder
from gpu_codec.frame import Frame
from gpu_codec.settings import Settings

PACKAGES = (
    "gpu-codec",
    "numpy",
    "pillow",
    "nvtx",
    "cupy-cuda12x",
    "cupy-cuda13x",
    "DracoPy",
    "scipy",
    "distributed",
)


@click.command()
def doctor() -> None:
    """Report versions and devices, and check that every backend gives the same bytes."""
    _row("python", f"{platform.python_version()} on {platform.system()} {platform.machine()}")
    for package in PACKAGES:
        try:
            _row(package, metadata.version(package))
        except metadata.PackageNotFoundError:
            _row(package, "not installed")
    _row(
        "CPU",
        f"{core_count()} of {os.cpu_count()} cores, {'AVX2' if has_avx2() else 'baseline SIMD'}",
    )
    problem = cuda_problem()
    _row("GPU", problem or "; ".join(cuda_devices()))
    digests = {name: _digest(name) for name in NAMES if name != "cuda" or not problem}
    for name, digest in digests.items():
        _row(
            f"{name} backend",
            f"ok, {digest}" if digest == digests["numpy"] else f"DIFFERS, {digest}",
        )
    _row("auto", load_backend().name)
    if len(set(digests.values())) > 1:
        raise click.ClickException(
            "the backends disagree; until that is mended, use --backend numpy"
        )
    click.echo(f"All {len(digests)} backends give the same bytes and the same frames.")


def _digest(backend: str) -> str:
    """Of the packets and the decoded frames of a small clip, in both profiles."""
    frames = list(demo_frames(3, rings=36, texture_size=64))
    frames.append(Frame(frames[0].vertices, None, frames[0].colors[::2, 0]))
    digest = hashlib.sha256()
    for profile in ("baseline", "main"):
        encoder, decoder = Encoder(Settings(profile, depth=7), backend), Decoder(backend)
        for frame in frames:
            packet = bytes(encoder.encode(frame))
            decoded = decoder.decode(packet).to_host()
            digest.update(packet + decoded.vertices.tobytes() + decoded.colors.tobytes())
    return digest.hexdigest()[:16]


def _row(label: str, value: str) -> None:
    click.echo(f"{label:<16}{value}")
