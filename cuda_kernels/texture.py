"""Bilinear sampling of a texture at every color sample."""

import numpy as np

from cpu_fallback.interface import WRAPS, Array, TextureMap
from cpu_fallback.ranges import stage
from cuda_kernels import views
from cuda_kernels.device import Device
from cuda_kernels.report import Report


def sample_texture(
    device: Device, texture: TextureMap, upsample: int, colors: Array, report: Report | None = None
) -> None:
    """Fill `colors`. Given a report, check the texture first, and reject the frame if it is bad."""
    with stage("sample texture"):
        uvs, uv_faces = views.numbers(device, texture.uvs), views.numbers(device, texture.uv_faces)
        image = views.pixels(device.borrow(texture.image)), len(texture.image)
        flags = report.rows if report else None
        if report:
            uv_count, faces = len(texture.uvs), len(texture.uv_faces)
            checked = uvs, np.int64(uv_count), uv_faces, faces
            device.launch("check_texture", max(uv_count, faces), *checked, flags)
        count, wrap = colors.size // 3, map(WRAPS.index, texture.wrap)
        device.launch(
            "sample_faces", count, uvs, uv_faces, *image, *wrap, upsample, count, flags, colors
        )
