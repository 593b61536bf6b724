"""`gpu-codec info`."""

import json
from collections import Counter
from typing import Any

import click

from gpu_codec.bitstream.key_header import KeyHeader
from gpu_codec.bitstream.wire import FORMAT_VERSION
from gpu_codec.cli import common
from gpu_codec.cli.common import counted, si
from gpu_codec.clip import Clip


@click.command()
@click.argument("source", metavar="IN.dpc")
@click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, with every group and each frame's size."
)
@common.limits_option
def info(source: str, as_json: bool, no_limits: bool) -> None:
    """Describe a .dpc file, or standard input (-), and check it for damage."""
    with common.open_clip(source, "native", no_limits) as clip:
        facts = describe(clip)
    click.echo(json.dumps(facts, indent=2) if as_json else _text(clip.name, facts))
    if facts["lost"]:
        raise click.ClickException(
            f"{clip.name} is damaged: frames {_spans(facts['lost'])} are lost"
        )


def describe(clip: Clip) -> dict[str, Any]:
    """What the packets say of themselves. Nothing is decoded."""
    sizes: Counter[str] = Counter(geometry=0, color=0, header=0)
    groups, frame_bytes, lost = [], [], []
    fps, checksum = 30.0, None
    for index, packet in enumerate(clip.packets()):
        frame_bytes.append(len(packet) if packet else 0)
        if packet is None or not (packet.keyframe or packet.predecessor == checksum):
            lost.append(index)
            checksum = None
            continue
        checksum = packet.checksum
        sizes.update(packet.sizes)
        if packet.header:
            groups.append({"frame": index} | _group(packet.header))
            fps = packet.header.fps
    seconds = len(frame_bytes) / fps
    return {
        "version": FORMAT_VERSION,
        "profile": groups[0]["profile"] if groups else None,
        "frames": len(frame_bytes),
        "keyframes": [group["frame"] for group in groups],
        "lost": lost,
        "fps": fps,
        "seconds": seconds,
        "bitrate": 8 * sum(frame_bytes) / seconds if seconds else 0,
        "bytes": dict(sizes, total=sum(frame_bytes)),
        "metadata": clip.metadata,
        "groups": groups,
        "frame_bytes": frame_bytes,
    }


def _group(header: KeyHeader) -> dict[str, Any]:
    return {
        "profile": header.profile,
        "vertices": header.vertices,
        "faces": header.faces,
        "color": header.has_colors,
        "upsample": header.upsample or None,
        "depth": header.lattice.depth,
        "color_depth": header.lattice.depth + header.finer,
        "voxel_size": header.grid.voxel_size,
        "origin": header.lattice.origin,
    }


def _text(name: str, facts: dict[str, Any]) -> str:
    sizes, keys = facts["bytes"], facts["keyframes"]
    rows = {
        "frames": f"{facts['frames']:,}, {facts['seconds']:.2f} s at {facts['fps']:g} fps",
        "key frames": f"{len(keys):,}: {_spans(keys)}",
        "size": f"{si(sizes['total'], 'B')}: "
        + ", ".join(f"{part} {si(sizes[part], 'B')}" for part in ("geometry", "color", "header")),
        "rate": si(facts["bitrate"], "bit/s"),
    }
    for first in facts["groups"][:1]:
        if first["faces"] is None:
            shape = counted(first["vertices"], "point")
        else:
            shape = f"{first['vertices']:,} vertices, {counted(first['faces'], 'face')}"
        color = (
            f", U = {first['upsample']}, color depth {first['color_depth']}"
            if first["upsample"]
            else ""
        )
        rows["profile"] = first["profile"]
        rows["first frame"] = shape + (color if first["color"] else ", no color")
        rows["voxels"] = f"{first['voxel_size']:.4g} units, depth {first['depth']}"
    if facts["metadata"]:
        rows["metadata"] = json.dumps(facts["metadata"])
    return "\n".join([name, *(f"  {label:<13}{value}" for label, value in rows.items())])


def _spans(indexes: list[int], most: int = 12) -> str:
    """Such as "0, 25 to 29"."""
    runs: list[list[int]] = []
    for index in indexes:
        if runs and runs[-1][1] == index - 1:
            runs[-1][1] = index
        else:
            runs.append([index, index])
    words = [str(first) if first == last else f"{first} to {last}" for first, last in runs[:most]]
    return ", ".join(words + ["..."] * (len(runs) > most))
