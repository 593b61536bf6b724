"""Every kernel compiles cleanly with the real NVRTC, and the check can fail."""

import re
from pathlib import Path

import pytest

from tests import nvrtc

pytestmark = pytest.mark.skipif(nvrtc.library_path() is None, reason="needs NVRTC from pip")

KERNELS = Path(__file__).parents[1] / "cuda_kernels"
QUICK_ARCHITECTURES = (75, 120)
SAMPLES = Path(__file__).parent / "emulator" / "kernels" / "samples.cu"
WASTEFUL = """
extern "C" __global__ void wasteful(volatile long long* data) {
  int unused;
  long long held[40];
  _Pragma("unroll") for (int i = 0; i < 40; ++i) held[i] = data[i];
  _Pragma("unroll") for (int i = 0; i < 40; ++i) data[i] = held[39 - i];
}
"""


@pytest.mark.parametrize("path", sorted(KERNELS.glob("*.cu")), ids=lambda path: path.name)
@pytest.mark.parametrize(
    "sm",
    [
        pytest.param(sm, marks=() if sm in QUICK_ARCHITECTURES else pytest.mark.full)
        for sm in nvrtc.ARCHITECTURES
    ],
)
def test_the_backends_kernels_have_no_warning_spill_or_stack(path, sm):
    from cuda_kernels import compiler

    report = nvrtc.compile_file(path, compiler.options(), [sm])[sm]
    assert report.warnings == []
    names = {name for name, file in compiler.kernel_files().items() if file.name == path.name}
    assert set(report.kernels) == names != set()
    for name, kernel in report.kernels.items():
        assert (kernel.spill_bytes, kernel.stack_bytes) == (0, 0), name


@pytest.fixture
def compile_as_cupy_does(cupy, monkeypatch):
    """The binary for a file, from the source and options that CuPy would hand to NVRTC."""
    from cuda_kernels import compiler

    class Compiled(Exception):
        pass

    def intercept(source, options, **_):
        raise Compiled(cupy.cuda.compiler.compile_using_nvrtc(source, options, "75")[0])

    def compile_file(name):
        monkeypatch.setattr(cupy.cuda.compiler, "_compile_module_with_cache", intercept)
        with pytest.raises(Compiled) as stopped:
            # Not memoized: the option makes it a module that CuPy has not seen.
            source, options = compiler.source(KERNELS / name), (*compiler.options(), "-DUNSEEN")
            cupy.RawModule(code=source, options=options).compile()
        return stopped.value.args[0]

    return compile_file


@pytest.mark.parametrize("wanted", ["", "1"])
def test_kernels_have_plain_names_and_line_info_on_request(
    compile_as_cupy_does, monkeypatch, wanted
):
    monkeypatch.setenv("GPU_CODEC_LINEINFO", wanted)
    binary = compile_as_cupy_does("color.cu")
    assert b"\0average_colors\0" in binary
    assert bool(re.search(rb"\bvoxelize\.cuh\0", binary)) == bool(wanted)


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
