import contextlib
import functools
import http.server
import json
import os
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest
from commands import SMALL, nfgrid, settings


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The folder of a small run in one process."""
    folder = tmp_path_factory.mktemp("unbroken")
    nfgrid("run", *SMALL, "--out", folder)
    return folder


@pytest.fixture
def frozen(unbroken):
    """The words of a run that takes that run's flow as it is."""
    return ["run", *SMALL, *settings(f"flow.source={unbroken / 'flow.zarr'}", "train.steps=0")]


@pytest.fixture
def server(tmp_path):
    """The address at which `tmp_path` is served over HTTP."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as served:
        threading.Thread(target=served.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{served.server_port}"
        served.shutdown()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """`dask scheduler` and two `dask worker`s on loopback, started in an empty folder."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    card = folder / "scheduler.json"
    with contextlib.ExitStack() as stack:

        def dask(*words):
            command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            log = stack.enter_context((folder / "log").open("a"))
            environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
            process = subprocess.Popen(command, cwd=folder, stderr=log, env=environment)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", card)
        while not (card.exists() and card.read_text().endswith("}")):
            assert scheduler.poll() is None, (folder / "log").read_text()
            time.sleep(0.05)
        address = json.loads(card.read_text())["address"]
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(Client(address, set_as_default=False, timeout=120))
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, workers=workers, client=client)


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """Drawing takes longer than a small run. `unbroken` and other processes still draw."""
    monkeypatch.setattr("nfgrid.report.vibrational.figures", lambda *_: [])
