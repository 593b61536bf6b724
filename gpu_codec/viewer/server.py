"""The player's server. It listens on loopback, and gives nothing but the page and the clip."""

import json
import re
import socketserver
import sys
import threading
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from pathlib import PurePath
from typing import Any

from gpu_codec.clip import Clip
from gpu_codec.errors import CodecError
from gpu_codec.frame import Frame
from gpu_codec.viewer.camera import UPRIGHT
from gpu_codec.viewer.payload import pack_frame, timeline

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",  # the next clip may get the same port
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# Any other name may be a foreign site's, pointed at this machine. An SSH tunnel changes the port.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_FRAME_PATH = re.compile(r"/(decoded|source)/([0-9]{1,18})")

Frames = Clip | Sequence[Frame]
Reply = tuple[HTTPStatus, str, bytes]


class Player(socketserver.ThreadingTCPServer):
    """Serves `clip` at `url` once `serve_forever` runs, with `source` beside it if given."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # where it would share a port that is in use
    request_queue_size = 32

    def __init__(
        self,
        clip: Clip,
        source: Frames | None = None,
        source_name: str = "",
        up: str = "y",
        port: int = 0,
    ) -> None:
        self._tracks: dict[str, Frames] = {"decoded": clip}
        panes = [{"track": "decoded", "name": PurePath(clip.name).name}]
        if source is not None:
            self._tracks["source"] = source
            panes.insert(0, {"track": "source", "name": PurePath(source_name).name or source_name})
        self._locks = {track: threading.Lock() for track in self._tracks}
        about = {"panes": panes, "frames": timeline(clip), "up": up, "upright": UPRIGHT}
        self._files = {"/clip.json": ("application/json", json.dumps(about).encode())}
        for file in (resources.files("gpu_codec.viewer") / "static").iterdir():
            if kind := _TYPES.get(PurePath(file.name).suffix):
                self._files[f"/{file.name}"] = kind, file.read_bytes()
        self._files["/"] = self._files["/index.html"]
        super().__init__(("127.0.0.1", port), _Handler)

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}/"

    def reply(self, hosts: list[str], path: str) -> Reply:
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0]):
            return _text(HTTPStatus.FORBIDDEN, f"open the player at {self.url}")
        if path in self._files:
            return HTTPStatus.OK, *self._files[path]
        match = _FRAME_PATH.fullmatch(path)
        if not match or match[1] not in self._tracks:
            return _text(HTTPStatus.NOT_FOUND, "there is no such page")
        track, index = match[1], int(match[2])
        try:
            with self._locks[track]:
                if index >= len(frames := self._tracks[track]):
                    return _text(HTTPStatus.NOT_FOUND, f"there is no {track} frame {index}")
                return HTTPStatus.OK, "application/octet-stream", pack_frame(frames[index])
        except (CodecError, OSError, MemoryError) as error:
            return _text(HTTPStatus.UNPROCESSABLE_ENTITY, str(error) or "out of memory")

    def server_close(self) -> None:
        """Wait for the frames under way and start no more, so that the clip can be closed."""
        super().server_close()
        for track, lock in self._locks.items():
            with lock:
                self._tracks[track] = ()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # which is only a closed tab
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Player
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        hosts, path = self.headers.get_all("Host", []), self.path.partition("?")[0]
        status, kind, body = self.server.reply(hosts, path)
        self.send_response(status)
        for name, value in (
            _HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each frame would drown the terminal."""


def _text(status: HTTPStatus, message: str) -> Reply:
    return status, "text/plain; charset=utf-8", message.encode(errors="replace")
