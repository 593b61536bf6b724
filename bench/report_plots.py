"""The report's figures. A codec has one color and one marker in all of them."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from bench import clips
from bench import report_curves as curves
from bench.report_runs import PROFILES, Study

_LOOKS = {
    "baseline": ("#d55e00", "s"),
    "main": ("#0072b2", "o"),
    curves.FINE: ("#56b4e9", "D"),
    "Draco": ("#555555", "^"),
    "Draco + x264": ("#009e73", "^"),
    "Draco + x265": ("#cc79a7", "v"),
    "triangle cloud": ("#e69f00", "s"),
    "transform": ("#555555", "o"),
    "matching": ("#7b52ab", "^"),
    "projection": ("#44aa99", "v"),
    "1/4": ("#9ecae1", "v"),
    "1/2": ("#4292c6", "^"),
    "1": ("#08306b", "o"),
    "2": ("#999999", "s"),
}
_VARIANTS = {
    "all intra": {"linestyle": "--", "markerfacecolor": "white"},
    "points": {"linestyle": ":", "marker": "x"},
}
_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "",  # with no date either, equal results give equal files
}
_COLOR_PSNR = "Color PSNR, dB"


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    lines: curves.Curves
    log: str = "x"
    legend_title: str | None = None


def figures(study: Study) -> Iterator[tuple[str, list[Panel]]]:
    """The name and the panels of each figure that applies to a sequence."""
    geometry = Panel("Geometry", _kbit("Geometry"), "Vertex PSNR, dB", curves.geometry(study))
    if not study.has_colors:
        yield "curves", [geometry]
    else:
        color, total = _kbit("Color"), _kbit("Geometry and color")
        colors = Panel("Color", color, _COLOR_PSNR, curves.color(study))
        yield "curves", [geometry, colors, Panel("Both", total, _COLOR_PSNR, curves.total(study))]
        yield "intra", [Panel("Color", color, _COLOR_PSNR, curves.intra_and_inter(study))]
        yield "steps", [_key_steps(study, profile) for profile in PROFILES]
        yield "points", [Panel("Both", total, _COLOR_PSNR, curves.representations(study))]
    yield "frames", list(_per_frame(study))
    yield "metrics", list(_metrics(study))


def draw(name: str, panels: Sequence[Panel], path: Path) -> None:
    columns = len(panels) if len(panels) < 4 else 2
    rows = -(-len(panels) // columns)
    with mpl.rc_context(_STYLE):
        size = (min(2 + 4 * columns, 11.5), 0.8 + 3 * rows)
        figure = Figure(size, layout="constrained", facecolor="white")
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, number, xlabel=panel.x_label)
            for label, points in panel.lines.items():
                axes.plot(*zip(*points, strict=True), label=label, **_look(label))
            axes.set(ylabel=panel.y_label, **{f"{axis}scale": "log" for axis in panel.log})
            axes.set_title(f"{name}: {panel.title}", parse_math=False)
            for axis in (getattr(axes, f"{letter}axis") for letter in panel.log):
                low, high = axis.get_view_interval()
                marks = (1, 2, 5) if high < 300 * low else (1, 3)
                axis.set_major_locator(ticker.LogLocator(subs=marks))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_locator(ticker.NullLocator())
            if "x" not in panel.log:
                axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
                axes.margins(y=0.3)  # room for the legend, over lines that span the panel
            axes.legend(title=panel.legend_title, fontsize=8)
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def _look(label: str) -> dict[str, Any]:
    codec, _, variant = label.partition(", ")
    color, marker = _LOOKS.get(label) or _LOOKS[codec]
    return {"color": color, "marker": marker} | _VARIANTS.get(variant, {})


def _kbit(what: str) -> str:
    return f"{what}, kbit per frame"


def _key_steps(study: Study, profile: str) -> Panel:
    lines = {str(Fraction(ratio)): line for ratio, line in curves.key_steps(study, profile).items()}
    return Panel(profile, _kbit("Color"), _COLOR_PSNR, lines, "x", "Key step / predicted step")


def _per_frame(study: Study) -> Iterator[Panel]:
    runs = curves.per_frame(study)
    meshes = {name.partition(" + ")[0]: run for name, run in runs.items()}
    colored = {name: run for name, run in runs.items() if run.color.any()}
    for title, unit, chosen, values in (
        ("Geometry bits", "kbit", meshes, lambda run: run.geometry),
        ("Geometry quality", "PSNR, dB", meshes, lambda run: -10 * np.log10(run.vertex_errors)),
        ("Color bits", "kbit", colored, lambda run: run.color),
        ("Color quality", "PSNR, dB", colored, lambda run: map(_frame_psnr, run.color_errors)),
    ):
        if lines := {name: list(enumerate(values(run))) for name, run in chosen.items()}:
            yield Panel(title, "Frame", unit, lines, "y" if unit == "kbit" else "")


def _frame_psnr(errors: np.ndarray) -> float:
    return clips.color_psnr([errors])


def _metrics(study: Study) -> Iterator[Panel]:
    motion, luma = "Motion step, voxels", "Y PSNR, dB"
    yield Panel("Geometry", motion, "PSNR, dB", curves.metrics_by_motion(study, "geometry"))
    if study.has_colors:
        yield Panel("Luma at color step 1", motion, luma, curves.metrics_by_motion(study, "y"))
        yield Panel("Luma at motion step 1", "Color step", luma, curves.metrics_by_color(study))
