from pathlib import Path

import pytest

from tests import nvrtc

pytestmark = pytest.mark.skipif(nvrtc.library_path() is None, reason="needs NVRTC from pip")

SAMPLES = Path(__file__).parent / "emulator" / "kernels" / "samples.cu"
WASTEFUL = """
extern "C" __global__ void wasteful(volatile long long* data) {
  int unused;
  long long held[40];
  _Pragma("unroll") for (int i = 0; i < 40; ++i) held[i] = data[i];
  _Pragma("unroll") for (int i = 0; i < 40; ++i) data[i] = held[39 - i];
}
"""


def test_sound_kernels_compile_cleanly_with_the_libraries_from_pip():
    reports = nvrtc.compile_file(SAMPLES, [f"-I{SAMPLES.parent}"])
    assert tuple(reports) == nvrtc.ARCHITECTURES
    for report in reports.values():
        kernel = report.kernels["block_running_sums"]
        assert (report.warnings, kernel.spill_bytes) == ([], 0)
        assert kernel.registers > 0 and kernel.shared_bytes >= 64
    mapped = [word for word in Path("/proc/self/maps").read_text().split() if "libnvrtc" in word]
    assert mapped and all("/nvidia/" in path for path in mapped)


def test_warnings_and_spills_are_reported(tmp_path):
    (tmp_path / "wasteful.cu").write_text(WASTEFUL)
    report = nvrtc.compile_file(tmp_path / "wasteful.cu", ["--maxrregcount=32"], [75])[75]
    assert "unused" in report.warnings[0]
    assert report.kernels["wasteful"].spill_bytes > 0


def test_toolkit_headers_are_out_of_reach(tmp_path):
    (tmp_path / "toolkit.cu").write_text("#include <nvtx3/nvToolsExt.h>\n")
    with pytest.raises(nvrtc.CompileError, match="open source file"):
        nvrtc.compile_file(tmp_path / "toolkit.cu")
