"""The report's tables, with a column for each sequence. A cell is keyed by its row's headings."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from bench import report_curves as curves
from bench.clips import Curve
from bench.report_runs import PROFILES, Study

Column = dict[tuple[str, ...], str]
Cells = Iterator[tuple[tuple[str, ...], str]]

PAPER_LUMA_METRICS = ("triangle cloud", "matching", "projection")


def markdown(headings: Sequence[str], columns: dict[str, Column]) -> str:
    columns = {name: column for name, column in columns.items() if column}
    rows = dict.fromkeys(row for column in columns.values() for row in column)
    lines = [
        [*headings, *(f"`{name}`" for name in columns)],
        ["---"] * (len(headings) + len(columns)),
        *([*row, *(column.get(row, "") for column in columns.values())] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def sequence(study: Study) -> Cells:
    first = study.frames[0]
    yield ("Frames",), str(len(study.frames))
    yield ("Vertices of the first",), f"{len(first.vertices):,}"
    yield ("Faces of the first",), f"{len(first.faces):,}"
    yield ("U",), str(study.upsample)
    yield ("Voxels in a frame",), f"{study.voxels():,.0f}"
    yield ("Color",), "yes" if study.has_colors else "none"
    size = "{1} x {0}".format(*first.texture.image.shape) if first.texture else "none"
    yield ("Texture",), size
    bits = 1000 * study.geometry("baseline").geometry[0] / len(first.faces)
    yield ("Bits a face in `baseline`'s first frame",), f"{bits:.1f}"


def rates(study: Study) -> Cells:
    lines = curves.geometry(study)
    for name in (*PROFILES, "Draco"):
        yield ("Geometry at 70 dB", name), _number(curves.rate_at(lines[name], 70), "{:.1f}")
    if study.has_colors:
        color, total = curves.color(study), curves.total(study)
        for what, lines, goal in ("Color", color, 40), ("Color", color, 43), ("Both", total, 40):
            for name, line in lines.items():
                yield (f"{what} at {goal} dB", name), _number(curves.rate_at(line, goal), "{:.1f}")


def savings(study: Study) -> Cells:
    lines = curves.geometry(study)
    for peer in "baseline", "Draco":
        yield ("Geometry", "main", peer), _change(lines["main"], lines[peer])
    if study.has_colors:
        for what, lines in ("Color", curves.color(study)), ("Both", curves.total(study)):
            for name in "main", curves.FINE:
                for peer in (peer for peer in lines if not peer.startswith("main")):
                    yield (what, name, peer), _change(lines[name], lines[peer])


def prediction(study: Study) -> Cells:
    for profile in PROFILES:
        change = 100 / _inter_gain(study, profile) - 100
        yield ("Geometry, 0.5 dB under all intra", profile), _number(change, "{:+.1f} %")
    if study.has_colors:
        lines = curves.intra_and_inter(study)
        for profile in PROFILES:
            yield ("Color, BD", profile), _change(lines[profile], lines[f"{profile}, all intra"])


def key_steps(study: Study) -> Cells:
    for profile in PROFILES if study.has_colors else ():
        for ratio, change in _key_step_changes(study, profile).items():
            yield (profile, str(Fraction(ratio))), _number(change, "{:+.1f} %")


def representations(study: Study) -> Cells:
    for profile in PROFILES:
        for name, run in (
            ("points, octree", study.points(profile)),
            ("triangles, all intra", study.geometry(profile, 1, True)),
            ("triangles, inter at motion step 1", study.geometry(profile)),
        ):
            yield (profile, name), f"{1000 * run.geometry.mean() / study.voxels():.3f}"


def claims(study: Study) -> Cells:
    """The paper's claims and what `baseline` gives. All but the first need predicted frames."""
    intra_bits = study.geometry("baseline", 1, True).geometry.mean()
    over_octree = study.points("baseline").geometry.mean() / intra_bits
    claim = "Triangles need 5 to 10 times fewer geometry bits than an octree of the voxels"
    yield (claim, "5 x or more"), _verdict(over_octree, over_octree >= 5, "{:.1f} x")
    if study.is_tracked:
        yield from _motion_claims(study, intra_bits, over_octree)
    if study.is_tracked and study.has_colors:
        yield from _color_claims(study)


def _motion_claims(study: Study, intra_bits: float, over_octree: float) -> Cells:
    gain = intra_bits / study.geometry("baseline", 4).geometry[1:].mean()
    claim = "At motion step 4, predicted geometry is over 3 times smaller than a whole key frame's"
    yield (claim, "over 3 x"), _verdict(gain, gain > 3, "{:.1f} x")
    gain = _inter_gain(study, "baseline")
    claim = "Within 0.5 dB of all intra, inter coding needs 2 to 5 times fewer geometry bits"
    yield (claim, "2 x or more"), _verdict(gain, gain >= 2, "{:.1f} x")
    gain *= over_octree
    claim = "That is 13 to 45 times fewer than the octree"
    yield (claim, "13 x or more"), _verdict(gain, gain >= 13, "{:.1f} x")
    best = max(decibels for _, decibels in curves.geometry(study)["baseline"])
    claim = "Geometry PSNR saturates at the 71 dB of depth 10"
    yield (claim, "under 71.5 dB at motion step 0.5"), _verdict(best, best < 71.5, "{:.1f} dB")


def _color_claims(study: Study) -> Cells:
    changes = _key_step_changes(study, "baseline").values()
    best = min((change for change in changes if np.isfinite(change)), default=np.nan)
    claim = "Key and predicted frames are best given equal color steps"
    yield (claim, "no other ratio saves 2 %"), _verdict(best, best > -2, "{:+.1f} %")
    lines = curves.intra_and_inter(study)
    change = curves.bd_rate(lines["baseline"], lines["baseline, all intra"])
    claim = "Predicting color can save about 30 % (it did on one of the paper's three captures)"
    yield (claim, "25 % or more"), _verdict(change, change <= -25, "{:+.1f} %")
    luma = {name: dict(line) for name, line in curves.metrics_by_motion(study, "y").items()}
    loss = min(luma[name][1] - luma[name][8] for name in PAPER_LUMA_METRICS[1:])
    claim = "Matching and projection luma are very sensitive to errors of geometry"
    rule = "both lose 3 dB from motion step 1 to 8"
    yield (claim, rule), _verdict(loss, loss >= 3, "{:.1f} dB")
    luma = {name: dict(line) for name, line in curves.metrics_by_color(study).items()}
    gain = max(luma[name][1] - luma[name][8] for name in PAPER_LUMA_METRICS)
    claim = "Color steps under 8 hardly improve triangle-cloud, matching or projection luma"
    yield (claim, "none gains 1 dB at step 1"), _verdict(gain, gain < 1, "{:.1f} dB")


def _inter_gain(study: Study, profile: str) -> float:
    lines = curves.geometry(study)
    ((bits, decibels),) = lines[f"{profile}, all intra"]
    return bits / curves.rate_at(lines[profile], decibels - 0.5)


def _key_step_changes(study: Study, profile: str) -> dict[float, float]:
    lines = curves.key_steps(study, profile)
    return {ratio: curves.bd_rate(line, lines[1]) for ratio, line in lines.items() if ratio != 1}


def _number(value: float, form: str) -> str:
    return form.format(value) if np.isfinite(value) else "out of range"


def _change(curve: Curve, reference: Curve) -> str:
    return _number(curves.bd_rate(curve, reference), "{:+.1f} %")


def _verdict(value: float, has_held: bool, form: str) -> str:
    verdict = "held: " if has_held else "**did not hold**: "
    return _number(value, verdict + form)
