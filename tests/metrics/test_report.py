"""`bench.report`, on small sequences of each kind."""

import re

import numpy as np
import pytest
from click.testing import CliRunner

from gpu_codec import Frame
from gpu_codec.demo import demo_frames
from gpu_codec.formats import write_frame

for module in "av", "DracoPy", "matplotlib":
    pytest.importorskip(module)

from bench import clips, report, report_curves  # noqa: E402


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("sequences")
    for kind in "painted", "untracked":
        (root / kind).mkdir()
    for number, frame in enumerate(demo_frames(3, rings=36, texture_size=64, upsample=3)):
        write_frame(frame, root / "painted" / f"f{number}.obj")
        write_frame(
            Frame(frame.vertices, frame.faces[number:]), root / "untracked" / f"f{number}.obj"
        )
    return root


def test_curves_are_read_between_their_points_and_not_beyond():
    curve = [(400, 42), (100, 38)]
    assert report_curves.rate_at(curve, 40) == pytest.approx(200)
    assert report_curves.bd_rate([(200, 42), (50, 38)], curve) == pytest.approx(-50)
    assert np.isnan(report_curves.rate_at(curve, 43))
    assert np.isnan(report_curves.bd_rate([(1, 20), (2, 30)], curve))


def test_the_report_measures_what_the_table_of_sizes_does(folders):
    study = report.load_study(str(folders / "painted"), 3, 4)
    expected = clips.color_point(study.frames, color_step=8)
    assert study.color("main", 8).color_point() == pytest.approx(expected)
    assert study.draco().geometry_point()[1] == pytest.approx(10 * np.log10(12 * 1023**2), abs=0.3)
    # A key frame of triangles and a cloud of its voxels have the same colors to lose.
    as_points, as_triangles = study.points("baseline", 2), study.color("baseline", 2, True)
    assert as_points.color_point()[1] == pytest.approx(as_triangles.color_point()[1], abs=0.5)


@pytest.mark.full
def test_one_command_writes_the_page_and_its_plots(folders, tmp_path):
    sources = [str(folders / kind) for kind in ("painted", "untracked")]
    result = CliRunner().invoke(report.main, [*sources, "-o", tmp_path], catch_exceptions=False)
    page = (tmp_path / "results.md").read_text(encoding="utf-8")
    linked = {tmp_path / path for path in re.findall(r"\((results/.*?)\)", page)}
    assert result.exit_code == 0 and len(linked) == 9 and linked == set(tmp_path.glob("*/*.svg"))
    assert not re.search(r"\b(nan|inf)\b", page)
    assert re.search(r"At motion step 4.*\| held: [\d.]+ x \|  \|", page)  # untracked: no verdict
    assert re.search(r"saturates.*\| \*\*did not hold\*\*: 7\d\.\d dB", page)
    curves = (tmp_path / "results/painted-curves.svg").read_text(encoding="utf-8")
    assert all(name in curves for name in ("baseline", "main", "Draco + x264", "Draco + x265"))
