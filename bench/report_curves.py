"""The paper's experiments as curves, which the report's plots and tables are both made from."""

import numpy as np

from bench import clips
from bench.report_runs import PROFILES, Run, Study
from gpu_codec.metrics import METRICS

Curves = dict[str, clips.Curve]

FINE = "main, color depth 11"
MOTION_STEPS = (0.5, 1, 2, 4, 8)
DRACO_DEPTHS = (8, 9, 10, 11)
COLOR_STEPS = (4, 8, 16, 32, 64)
QPS = (20, 24, 30, 36)
PREDICTED_STEPS = (8, 16, 32)
KEY_RATIOS = (0.25, 0.5, 1, 2)
METRIC_MOTION_STEPS = (1, 4, 8)
METRIC_COLOR_STEPS = (1, 8, 32)


def geometry(study: Study) -> Curves:
    curves: Curves = {
        profile: [study.geometry(profile, step).geometry_point() for step in MOTION_STEPS]
        for profile in PROFILES
    }
    for profile in PROFILES:
        curves[f"{profile}, all intra"] = [study.geometry(profile, 1, True).geometry_point()]
    return curves | {"Draco": [study.draco(depth).geometry_point() for depth in DRACO_DEPTHS]}


def systems(study: Study) -> dict[str, list[Run]]:
    """Each whole codec at several color steps or QPs, all with depth 10 geometry."""
    runs = {profile: _color_runs(study, profile) for profile in PROFILES}
    runs[FINE] = [study.color("main", step, color_depth=11) for step in COLOR_STEPS]
    for codec in study.video_codecs:
        runs[f"Draco + {codec}"] = [study.video(codec, qp) for qp in QPS]
    return runs


def color(study: Study) -> Curves:
    return {name: [run.color_point() for run in runs] for name, runs in systems(study).items()}


def total(study: Study) -> Curves:
    return {name: [run.total_point() for run in runs] for name, runs in systems(study).items()}


def intra_and_inter(study: Study) -> Curves:
    return {
        name: [run.color_point() for run in _color_runs(study, profile, is_intra)]
        for profile in PROFILES
        for name, is_intra in ((profile, False), (f"{profile}, all intra", True))
    }


def key_steps(study: Study, profile: str) -> dict[float, clips.Curve]:
    """Color curves for each ratio of the key frame's step to the predicted frames'."""
    return {
        ratio: [
            study.color(profile, step, key_color_step=ratio * step).color_point()
            for step in PREDICTED_STEPS
        ]
        for ratio in KEY_RATIOS
    }


def per_frame(study: Study) -> dict[str, Run]:
    """Motion step 1, and color step 16 or QP 30."""
    runs = {
        profile: study.color(profile, 16) if study.has_colors else study.geometry(profile)
        for profile in PROFILES
    }
    videos = {f"Draco + {codec}": study.video(codec, 30) for codec in study.video_codecs}
    return runs | (videos or {"Draco": study.draco()})


def representations(study: Study) -> Curves:
    curves: Curves = {}
    for profile in PROFILES:
        for name, runs in (
            (profile, _color_runs(study, profile)),
            (f"{profile}, all intra", _color_runs(study, profile, True)),
            (f"{profile}, points", [study.points(profile, step) for step in PREDICTED_STEPS]),
        ):
            curves[name] = [run.total_point() for run in runs]
    return curves


def metrics_by_motion(study: Study, channel: str) -> Curves:
    return _by_metric({step: study.metrics(step, 1) for step in METRIC_MOTION_STEPS}, channel)


def metrics_by_color(study: Study) -> Curves:
    return _by_metric({step: study.metrics(1, step) for step in METRIC_COLOR_STEPS}, "y")


def rate_at(curve: clips.Curve, decibels: float) -> float:
    """By straight lines in log rate; NaN outside the curve."""
    rates, qualities = np.array(sorted(curve, key=lambda point: point[1])).T
    return float(np.exp(np.interp(decibels, qualities, np.log(rates), np.nan, np.nan)))


def bd_rate(curve: clips.Curve, reference: clips.Curve) -> float:
    """NaN where the curves share no range, or a step changes nothing, as on untracked meshes."""
    ours, theirs = ([decibels for _, decibels in each] for each in (curve, reference))
    is_usable = all(len(set(each)) == len(each) > 1 for each in (ours, theirs))
    is_usable &= bool(np.isfinite([*ours, *theirs]).all())
    if not is_usable or max(min(ours), min(theirs)) >= min(max(ours), max(theirs)):
        return np.nan
    return clips.bd_rate(curve, reference)


def _color_runs(study: Study, profile: str, is_intra: bool = False) -> list[Run]:
    return [study.color(profile, step, is_intra) for step in COLOR_STEPS]


def _by_metric(results: dict[int, dict], channel: str) -> Curves:
    curves = {
        name.replace("_", " "): [
            (step, result[name][channel])
            for step, result in results.items()
            if channel in (result[name] or ())
        ]
        for name in METRICS
    }
    return {name: curve for name, curve in curves.items() if curve}
