"""Headless Chromium, driven through its debugging pipe. It can reach loopback and nothing else."""

import base64
import io
import json
import os
import select
import shutil
import signal
import subprocess
import time

import numpy as np
from PIL import Image

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--remote-debugging-pipe",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--no-sandbox",  # containers have none to offer, and the page is our own
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--force-color-profile=srgb",
]
PATIENCE = 120  # seconds; software rendering on a busy machine is slow


class Browser:
    """One tab. `problems` gathers its uncaught exceptions, and the browser's own complaints."""

    def __init__(self, profile):
        # Chromium takes commands on descriptor 3 and answers on 4.
        launcher = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", CHROMIUM]
        self._process = subprocess.Popen(
            [*launcher, *FLAGS, f"--user-data-dir={profile}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._unread, self._count, self._session, self.problems = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Runtime.enable")
        self.call("Log.enable")

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()

    def call(self, method, **params):
        self._count += 1
        command = {"id": self._count, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != self._count:
            entry = message.get("params", {}).get("entry", {})
            if message.get("method") == "Runtime.exceptionThrown":
                self.problems.append(message["params"]["exceptionDetails"])
            elif entry.get("level") == "error" or "INVALID_" in entry.get("text", ""):
                self.problems.append(entry["text"])
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        pipe = self._process.stdout.fileno()
        while b"\0" not in self._unread:
            assert select.select([pipe], [], [], PATIENCE)[0], "Chromium does not answer"
            chunk = os.read(pipe, 1 << 20)
            assert chunk, "Chromium has exited"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def evaluate(self, script):
        reply = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def wait_for(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not self.evaluate(condition):
            assert time.monotonic() < deadline, f"never true: {condition}; {self.problems}"
            time.sleep(0.02)

    def open(self, url, width=640, height=480, density=1):
        size = {"width": width, "height": height, "deviceScaleFactor": density, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Page.navigate", url=url)
        self.wait_for(f"location.href == {json.dumps(url)}")
        if url != "about:blank":
            self.settle()

    def settle(self):
        self.wait_for("document.body?.ariaBusy == 'false'")

    def text(self, selector):
        return self.evaluate(f"document.querySelector({json.dumps(selector)}).textContent")

    def box(self, selector):
        """Left, top, width and height."""
        found = f"document.querySelector({json.dumps(selector)}).getBoundingClientRect()"
        return self.evaluate(f"(({{ x, y, width, height }}) => [x, y, width, height])({found})")

    def pixels(self, selector="body"):
        """What the user sees of an element, once the page has settled: (H, W, 3)."""
        self.settle()
        box = np.array(self.box(selector)) * self.evaluate("devicePixelRatio")
        left, top, width, height = box.round().astype(int)
        data = self.call("Page.captureScreenshot", optimizeForSpeed=True)["data"]
        picture = np.asarray(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB"))
        return picture[top : top + height, left : left + width].astype(int)

    def press(self, key):
        for kind in "keyDown", "keyUp":
            self.call("Input.dispatchKeyEvent", type=kind, key=key)

    def click(self, selector, at=(0.5, 0.5)):
        self.drag(selector, (0, 0), at)

    def drag(self, selector, by, at=(0.5, 0.5), shift=False):
        """From a fraction of an element's box, by so many pixels."""
        start = self._place(selector, at)
        held = {"button": "left", "buttons": 1, "clickCount": 1, "modifiers": 8 * shift}
        self._mouse("mousePressed", start, **held)
        self._mouse("mouseMoved", start + by, **held)
        self._mouse("mouseReleased", start + by, **held | {"buttons": 0})

    def scroll(self, selector, by, at=(0.5, 0.5)):
        self._mouse("mouseWheel", self._place(selector, at), deltaX=0, deltaY=by)

    def _place(self, selector, at):
        corner, size = np.reshape(self.box(selector), (2, 2))
        return corner + size * at

    def _mouse(self, kind, place, **more):
        self.call("Input.dispatchMouseEvent", type=kind, x=place[0], y=place[1], **more)
        self.evaluate("new Promise(requestAnimationFrame)")  # input reaches a page with a frame
