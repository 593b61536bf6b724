"""What the player's server gives and refuses, and `gpu-codec view`."""

import json
import re
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest

import gpu_codec
from tests.metrics.test_compare import run
from tests.viewer.scenes import RED, serving, squares, write_clip


@pytest.fixture
def take(tmp_path):
    frames = [squares((RED, 0), timestamp=time) for time in (0, 0.5, 0.5)]
    return write_clip(tmp_path / "take.dpc", frames, gof=2, fps=10)


def get(port, path, **headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def test_the_timeline_has_each_frames_bits_and_duration(take):
    with serving(take) as player, gpu_codec.open(take) as clip:
        frames = json.loads(get(player.server_address[1], "/clip.json")[1])["frames"]
        sizes = [8 * len(packet) for packet in clip.packets()]
    assert [frame["geometry"] + frame["color"] for frame in frames] == sizes
    assert [(frame["key"], frame["seconds"]) for frame in frames] == [
        (True, 0.5), (False, 0.1), (True, 0.1),
    ]  # fmt: skip


def test_only_the_page_and_the_clip_are_served(take):
    with serving(take) as player:
        address, port = player.server_address
        assert address == "127.0.0.1"
        for path in "/", "/?x=1", "/player.js", "/decoded/2":
            assert get(port, path)[0] == 200
        for path in (
            *("/take.dpc", str(take), "/server.py", "/../server.py", "/%2e%2e/server.py"),
            *("/static/", "/source/0", "/decoded/3", "/decoded/-1", "/decoded/" + "9" * 5000),
        ):
            assert get(port, path)[0] == 404


@pytest.mark.parametrize(("host", "status"), [
    ("localhost:8000", 200), ("[::1]:8000", 200), ("other.test", 403), ("", 403),
    ("127.0.0.1.other.test", 403), ("localhost:80@other.test", 403),
])  # fmt: skip
def test_other_host_headers_are_refused(take, host, status):
    with serving(take) as player:
        for path in "/", "/clip.json", "/decoded/0":
            assert get(player.server_address[1], path, Host=host)[0] == status


def test_the_page_names_no_other_site():
    for file in Path(gpu_codec.__file__).parent.glob("viewer/static/*"):
        assert "://" not in file.read_text()


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_the_command_prints_its_address_and_stops_on_ctrl_c(take):
    command = [sys.executable, "-m", "gpu_codec", "view", take, "--source", take, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            port = int(re.fullmatch(rb"http://127.0.0.1:(\d+)/\n", process.stdout.readline())[1])
            assert get(port, "/source/1") == get(port, "/decoded/1")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0 and b"Traceback" not in process.stderr.read()
        finally:
            process.kill()


def test_the_command_says_why_it_cannot_start(take, tmp_path, capsys):
    with serving(take) as player:
        for arguments, message in (
            ([take, "--port", player.server_address[1]], "choose another"),
            ([take, "--source", tmp_path / "missing"], "missing"),
            ([write_clip(tmp_path / "empty.dpc", [])], "no frames"),
        ):
            code, out, error = run(capsys, "view", *arguments, "--no-browser")
            assert (code, out) == (1, "") and message in error
