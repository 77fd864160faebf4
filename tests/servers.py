"""Servers for tests, each on the loopback address: HTTP, an S3 mock, and a dask cluster."""

import collections
import contextlib
import functools
import http.server
import json
import os
import random
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import requests


class _Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        state, self.path = self.server.state, urlsplit(self.path).path  # a proxy gets whole URLs
        file = Path(self.translate_path(self.path))
        faults = ["busy", "cut", "cut silently", "pause", None]
        [fault] = state.dice.choices(faults, [*state.odds, 1 - sum(state.odds)])
        state.faults[fault] += 1
        if fault == "busy" or not file.is_file():
            return self.send_error(503 if fault == "busy" else 404)
        data = file.read_bytes()
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        self.send_response(206 if span else 200)
        if span:
            self.send_header("Content-Range", f"bytes {span[1]}-{span[2]}/{len(data)}")
            data = data[int(span[1]) : int(span[2]) + 1]
        if fault != "cut silently":
            self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        with contextlib.suppress(ConnectionError):
            self.wfile.write(data[: len(data) // 2])
            time.sleep(state.pause * (fault == "pause"))
            if fault in (None, "pause"):
                state.sent[self.path] += len(data)
                self.wfile.write(data[len(data) // 2 :])
        return None


@contextlib.contextmanager
def web(folder, odds=(0, 0, 0, 0), pause=0.0):
    """Serves a folder. `odds` are those of a 503, a cut reply, one of no length, and a pause."""
    handler = functools.partial(_Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as served:
        served.state = SimpleNamespace(
            address=f"http://127.0.0.1:{served.server_port}",
            odds=odds,
            pause=pause,
            dice=random.Random(0),
            sent=collections.Counter(),
            faults=collections.Counter(),
        )
        threading.Thread(target=served.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield served.state
        finally:
            served.shutdown()


_MOTO = """
import logging, sys
from moto.server import ThreadedMotoServer
logging.disable()
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
"""


@contextlib.contextmanager
def bucket():
    """The URL of a bucket in moto, which this process and its children then take for S3."""
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as stack:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, os.devnull)
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "dummy")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("no_proxy", "127.0.0.1")
        s3fs = pytest.importorskip("s3fs")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        server = stack.enter_context(subprocess.Popen([sys.executable, "-c", _MOTO], **pipes))
        stack.callback(server.kill)
        address = f"http://127.0.0.1:{int(server.stdout.readline())}"
        patch.setenv("AWS_ENDPOINT_URL", address)
        s3fs.S3FileSystem.clear_instance_cache()
        requests.put(f"{address}/runs", timeout=60).raise_for_status()
        yield "s3://runs"


class Cluster(contextlib.ExitStack):
    """`dask scheduler` and `dask worker`s, each started in an empty folder of its own."""

    def __init__(self, folder, workers):
        super().__init__()
        self.folder, self.workers, self._count = folder, [], workers

    def __enter__(self):
        from distributed import Client

        card = self.folder / "scheduler.json"
        try:
            scheduler = self._dask("scheduler", "scheduler", "--port=0", "--scheduler-file", card)
            while not (card.exists() and card.read_text().endswith("}")):
                assert scheduler.poll() is None, (self.folder / "log").read_text()
                time.sleep(0.05)
            self.address = json.loads(card.read_text())["address"]
            for _ in range(self._count):
                self.add()
            self.client = Client(self.address, set_as_default=False, timeout=120)
            self.enter_context(self.client).wait_for_workers(self._count, timeout=120)
        except BaseException:
            self.close()
            raise
        return self

    def add(self):
        words = ["worker", self.address, "--nthreads=1", "--no-nanny", "--no-dashboard"]
        self.workers.append(self._dask(f"worker{len(self.workers)}", *words))

    def _dask(self, name, *words):
        (home := self.folder / name).mkdir()
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        log = self.enter_context((self.folder / "log").open("a"))
        environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
        process = subprocess.Popen(command, cwd=home, stderr=log, env=environment)
        self.enter_context(process)
        self.callback(process.kill)
        return process
