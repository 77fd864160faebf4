"""Running nfgrid's command line in tests: in this process, or in one that stops at a set place."""

import contextlib
import io
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from nfgrid.host.progress import Bar
from nfgrid.recipe.cli import main
from nfgrid.store.reading import open_store

#: These tests share one trained flow and one cluster, so one pytest worker runs them all.
together = pytest.mark.xdist_group("end_to_end")


def settings(*keys):
    return [word for key in keys for word in ("--set", key)]


HERE = Path(__file__).parent
SMALL = [
    "h2s",
    *settings("train.pmax=6", "train.states=10", "train.steps=20", "flow.blocks=2"),
    *settings("solve.pmax=10", "solve.compare_linear=false", "grid.chunk=400"),
]


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def nfgrid(*words, status=0):
    """The command line in this process, which saves importing the libraries again."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        ended = Ended(main(list(map(str, words))), out.getvalue(), err.getvalue())
    assert ended.status == status, ended.err
    return ended


def energies(folder):
    return open_store(Path(folder, "results.zarr")).dataset("levels")["energy"].values


def assert_same_levels(folder, other):
    np.testing.assert_allclose(energies(folder), energies(other), rtol=0, atol=1e-6)


@contextlib.contextmanager
def at_step(title, step, action):
    """Calls `action` once, when the progress bar `title` has counted `step`."""
    advance, pending = Bar.advance, [action]

    def watched(bar, *arguments, **keywords):
        advance(bar, *arguments, **keywords)
        if pending and bar.title.startswith(title) and bar.done >= step:
            pending.pop()()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bar, "advance", watched)
        yield
    assert not pending, f"the run never reached step {step} of {title}"


_STOPPING = """
import os, signal, sys
from commands import at_step, main
from nfgrid.training import trainer as training
training._SAVE_EVERY = 0  # the whole run is shorter than the usual interval
with at_step(sys.argv[1], int(sys.argv[2]), lambda: os.kill(os.getpid(), signal.SIGSTOP)):
    main(sys.argv[3:])
"""


@contextlib.contextmanager
def killed_at(title, step, *words):
    """A run in a process of its own. It stands still at that step, and on leaving gets kill -9."""
    command = [sys.executable, "-c", _STOPPING, title, str(step), *map(str, words)]
    with subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": os.pathsep.join([str(HERE), *sys.path])}
    ) as run:
        try:
            os.waitid(os.P_PID, run.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            assert psutil.Process(run.pid).status() == psutil.STATUS_STOPPED
            yield
        finally:
            run.kill()
