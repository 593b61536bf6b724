"""`gpu-codec compare`."""

import json
from collections.abc import Iterator
from typing import Any

import click

from gpu_codec.cli import common
from gpu_codec.cli.common import counted, note
from gpu_codec.cli.decode import _parse_span

CHANNELS = ("geometry", "y", "u", "v")
RATES = ("geometry", "color", "total")

allow_outside_option = click.option(
    "--allow-outside",
    is_flag=True,
    help="Let source files use textures and buffers outside their folder.",
)


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.argument("stream", metavar="IN.dpc")
@click.option(
    "--metrics",
    "names",
    multiple=True,
    metavar="A,B",
    help="Any of triangle_cloud, transform, matching and projection, or all.  "
    "[default: the first two; all with --json]",
)
@click.option("--frames", "span", metavar="A:B", help="Only frames A up to but not including B.")
@click.option("--per-frame", is_flag=True, help="Add a line for each frame to the table.")
@click.option("--json", "as_json", is_flag=True, help="Print everything, per frame too, as JSON.")
@common.options(allow_outside_option, common.backend_option, common.limits_option)
def compare(
    sources: tuple[str, ...],
    stream: str,
    names: tuple[str, ...],
    span: str | None,
    per_frame: bool,
    as_json: bool,
    allow_outside: bool,
    backend: str,
    no_limits: bool,
) -> None:
    """Measure a .dpc file's distortion and rate against the files it was made from."""
    from gpu_codec import metrics

    chosen = ",".join(names).lower().replace("-", "_").replace(",", " ").split()
    default = metrics.METRICS if as_json or "all" in chosen else metrics.CHEAP_METRICS
    given = sources[0] if len(sources) == 1 else list(sources)
    with (
        common.open_seekable(stream, backend, no_limits) as clip,
        metrics.open_source(given, clip, allow_outside) as source,
    ):
        result = metrics.compare(
            source,
            clip,
            chosen if chosen and "all" not in chosen else default,
            frames=None if span is None else slice(*_parse_span(span, clip)),
            progress=lambda frames: common.progress(frames, "comparing", len(frames)),
        )
    for text in result["notes"]:
        note(f"note: {text}")
    if as_json:
        click.echo(json.dumps(result, indent=2, allow_nan=False))
        return
    if per_frame:
        click.echo("\n".join(_frame_lines(result, metrics.METRICS)) + "\n")
    click.echo("\n".join(_overall_lines(result, metrics.METRICS)))


def _overall_lines(result: dict[str, Any], metrics: tuple[str, ...]) -> Iterator[str]:
    yield _row("PSNR, dB", "geometry", "Y", "U", "V")
    for name in metrics:
        yield from _metric_lines(name.replace("_", " "), result[name], "")
    yield ""
    rate = result["rate"]
    yield _row(f"Rate over {counted(result['frames'], 'frame')}", *RATES)
    yield _row("Mbps (1024 x 1024 bits)", *(f"{rate[part]['mbps']:.3f}" for part in RATES))
    if rate["voxels"]:
        yield _row("bits per voxel", *(f"{rate[part]['bpv']:.4f}" for part in RATES))


def _metric_lines(label: str, values: dict[str, Any] | None, indent: str) -> Iterator[str]:
    if values:
        yield _row(indent + label, *(_decibels(values.get(channel)) for channel in CHANNELS))
        for name in (name for name in values if name not in CHANNELS):
            yield from _metric_lines(name.replace("haus", "Haus"), values[name], indent + "  ")


def _frame_lines(result: dict[str, Any], metrics: tuple[str, ...]) -> Iterator[str]:
    columns = [
        (name, part) for name in metrics for part in CHANNELS[:2] if part in (result[name] or ())
    ]
    yield _row(
        "", "kbit (SI)", "kbit (SI)", *(name.partition("_")[0] for name, _ in columns), indent=10
    )
    yield _row(
        "Frame", *RATES[:2], *("Y" if part == "y" else part for _, part in columns), indent=10
    )
    for frame in result["per_frame"]:
        yield _row(
            f"{frame['frame']}{' key' if frame['keyframe'] else ''}",
            *(f"{frame['rate'][part]['bits'] / 1000:.1f}" for part in RATES[:2]),
            *(_decibels((frame[name] or {}).get(part)) for name, part in columns),
            indent=10,
        )


def _decibels(value: float | None) -> str:
    from gpu_codec.metrics import LOSSLESS

    return "-" if value is None else "lossless" if value == LOSSLESS else f"{value:.2f}"


def _row(label: str, *cells: str, indent: int = 24) -> str:
    return label.ljust(indent) + "".join(cell.rjust(11) for cell in cells)
