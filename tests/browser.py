"""Headless Chromium, driven through its DevTools pipe."""

import base64
import contextlib
import itertools
import json
import os
import shutil
import subprocess
import time
from pathlib import Path

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1280,860"
)


class Page:
    def __init__(self, process, url):
        self._process, self._numbers, self._session = process, itertools.count(1), {}
        target = self.call("Target.createTarget", url=url)
        self._session = self.call("Target.attachToTarget", **target, flatten=True)

    def call(self, method, **params):
        request = {"id": next(self._numbers), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while True:
            message = bytearray()
            while (byte := self._process.stdout.read(1)) != b"\0":
                assert byte, "Chromium ended"
                message += byte
            if (reply := json.loads(message)).get("id") == request["id"]:
                return reply.get("result", {})

    def wait_for(self, expression, accept=bool, seconds=90):
        """The value of a JavaScript expression, once it is acceptable or time is up."""
        deadline = time.monotonic() + seconds
        while True:
            found = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
            value = found.get("result", {}).get("value")
            if (value is not None and accept(value)) or time.monotonic() > deadline:
                return value
            time.sleep(0.3)

    def screenshot(self, path):
        Path(path).write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))


@contextlib.contextmanager
def opened(url, profile):
    """A page that stays open. `profile` is a new folder for the browser's own files."""
    flags = [*_FLAGS.split(), f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    # Chromium listens on the descriptors 3 and 4.
    command = [
        "sh",
        "-c",
        'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1',
        "sh",
        shutil.which("chromium"),
    ]
    with subprocess.Popen([*command, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        try:
            yield Page(run, url)
        finally:
            run.terminate()
