import os
import signal

import pytest

from bench import captures
from tests.emulator import install, is_emulating

if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    # A shell's background job ignores Ctrl-C, and so would the commands that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)

NO_CUPY_REASON = install()
if is_emulating():
    # Otherwise backend="auto" would take the emulated GPU for a real one.
    os.environ.setdefault("GPU_CODEC_BACKEND", "native")


@pytest.fixture(scope="session")
def capture():
    """`capture("liam")` is that capture's folder. Tests that use it are marked `full`."""
    if captures.data_folder() is None:
        pytest.skip(captures.UNSET)
    return captures.capture


@pytest.fixture(scope="session")
def cupy():
    """CuPy, on a GPU if there is one and emulated otherwise."""
    if NO_CUPY_REASON:
        pytest.skip(NO_CUPY_REASON)
    import cupy

    return cupy


@pytest.fixture(scope="session")
def emulator(cupy):
    """The emulated device's counters, thread order and memory limit."""
    if not is_emulating():
        pytest.skip("needs the emulator; set CUDA_VISIBLE_DEVICES=-1 to hide the GPU")
    from tests.emulator.controls import Emulator

    return Emulator()


@pytest.fixture(params=["numpy", "native", "cuda"])
def backend(request):
    """Each backend's name. `cuda` runs on a GPU if there is one, and else on the emulator."""
    if request.param == "cuda":
        request.getfixturevalue("cupy")
    return request.param
