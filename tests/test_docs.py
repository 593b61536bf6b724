"""The examples in the README and the manual run, and their links lead somewhere."""

import os
import re
import shlex
import socket
import subprocess
import sys
import threading
from pathlib import Path

import click
import pytest

import gpu_codec
from gpu_codec.cli import cli
from gpu_codec.demo import demo_frames
from gpu_codec.formats import write_frame

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("gpu-codec ")]


def has_examples(page):
    return any(kind == "python" or commands(block) for kind, block in blocks(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def prepare(folder, text):
    """The inputs that the examples speak of."""
    frames = [frame.to_host() for frame in demo_frames(13, 24, 32)]
    for take in "take1", "take2":
        (folder / "captures" / take).mkdir(parents=True)
        for number, frame in enumerate(frames):
            write_frame(frame, folder / "captures" / take / f"{number}.obj")
    for name in "take.dpc", "small.dpc", "large.dpc":
        if f"-o {name}" not in text:
            with gpu_codec.open(folder / name, "w") as out:
                out.write_all(gpu_codec.read_frames(folder / "captures" / "take1"))


@pytest.mark.full
@pytest.mark.parametrize("page", [*filter(has_examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    prepare(tmp_path, page.read_text("utf-8"))
    where = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "check": True}
    for kind, block in blocks(page):
        if kind == "python":
            subprocess.run([sys.executable, "-c", block], **where)
        for line in commands(block):
            _, name, *arguments = shlex.split(line, comments=True)
            if name == "view" or "--scheduler" in arguments:  # these wait for a user, or a cluster
                command = cli.commands[name]
                command.make_parser(click.Context(command)).parse_args(arguments)
                continue
            line = line.replace("gpu-codec ", f"{shlex.quote(sys.executable)} -m gpu_codec ")
            subprocess.run(["bash", "-o", "pipefail", "-c", line], **where)


def test_the_live_example_recovers_from_a_lost_packet():
    example = {}
    exec(blocks(ROOT / "docs" / "live.md")[0][1], example)

    class Lossy(socket.socket):
        sent = 0

        def sendall(self, data):
            self.sent += 1
            if self.sent != 3:
                super().sendall(data)
            if self.sent == 4:
                self.recv(1, socket.MSG_PEEK)  # wait for the request, so that timing cannot vary

    with socket.create_server(("127.0.0.1", 0)) as server:
        near = socket.create_connection(server.getsockname(), timeout=60)
        with near, Lossy(fileno=server.accept()[0].detach()) as far:
            sender = threading.Thread(target=example["send"], args=(far, demo_frames(7, 24, 32)))
            sender.start()
            numbers = [round(frame.timestamp * 30) for frame in example["receive"](near)]
            sender.join()
    assert numbers == [0, 1, 4, 5, 6]
