import os
from pathlib import Path

import pytest

import gpu_codec
from gpu_codec.cli import main
from gpu_codec.formats import write_frame
from tests import clips

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(gpu_codec.__file__).parents[1])}


def write_files(folder, frames=None, pattern="f{:03}.obj"):
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(clips.knot(5, rings=18) if frames is None else frames):
        write_frame(frame, folder / pattern.format(number))
    return folder


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    """Runs a command line, and gives its code, output and messages."""

    def run(line):
        with pytest.raises(SystemExit) as exit:
            main(line.split())
        return exit.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def serial(run, tmp_path):
    """The bytes that `encode` writes."""

    def serial(line):
        assert run(f"encode {line} -o serial.dpc --force")[0] == 0
        return (tmp_path / "serial.dpc").read_bytes()

    return serial


@pytest.fixture(scope="package")
def client():
    """A real scheduler and two worker processes on loopback, with different backends."""
    pytest.importorskip("distributed")
    from gpu_codec.batch.local import Layout, local_client

    backends = [{"GPU_CODEC_BACKEND": name} for name in ("native", "numpy")]
    with local_client(Layout(backends, 1)) as client:
        yield client


@pytest.fixture
def batch(run, client):
    """Runs `batch` on that cluster, into the folder `out`."""
    return lambda line: run(f"batch {line} -o out --scheduler {client.scheduler.address}")
