"""Small runs of H₂S, held to published levels and to each other."""

import logging
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from nfgrid.errors import NfgridError, RunError
from nfgrid.files.atomic import remove
from nfgrid.host.executor import Executor
from nfgrid.operators.gpu.passes import REPEATED
from nfgrid.recipe.checkup.system import tasks_of, this_machine
from nfgrid.recipe.run import run
from nfgrid.runtime.local import LocalExecutor
from nfgrid.store.reading import open_store
from nfgrid.store.tools import pack, verify

PUBLISHED = (1182.57, 2353.91, 2614.39, 2628.46, 3513.70)
"""Excitations in cm⁻¹ on the surface AYT2, from Saleh et al., arXiv:2308.16468."""

_AS_PUBLISHED, _ROUNDING = 0.02, 1e-5
_RECIPE = (
    *("flow.kind=coupling", "train.pmax=8", "train.states=6", "train.steps=10"),
    *("solve.pmax=12", "solve.states=6", "solve.compare_linear=false", "grid.chunk=300"),
)


def _levels(source: str | Path, out: Path, keys: Sequence[str], executor: Executor) -> np.ndarray:
    with _quietly() as messages:
        run(source, out, overrides=keys, client=executor, report=False)
    if REPEATED in messages:
        raise RunError(REPEATED)
    return open_store(out / "results.zarr").dataset("levels")["energy"].values


@contextmanager
def _quietly() -> Iterator[list[str]]:
    """Collects a run's messages in place of showing them."""
    log, messages = logging.getLogger("nfgrid"), list[str]()
    level = log.level

    def note(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return False

    log.addFilter(note)
    log.setLevel(logging.INFO)
    try:
        yield messages
    finally:
        log.removeFilter(note)
        log.setLevel(level)


def _within(found: np.ndarray, expected: np.ndarray, allowed: float, of: str) -> str:
    gap = np.abs(found - expected).max()
    text = f"{gap:.0e} cm⁻¹ from {of}, where {allowed:g} is allowed"
    if not gap <= allowed:
        raise RunError(text)
    return text


class Checkup:
    """Runs the trials, and keeps the `lines` of their report. `place` is the folder to try."""

    def __init__(
        self, place: Path, connect: Callable[[], AbstractContextManager[Executor]]
    ) -> None:
        self.lines, self.failures = this_machine(), 0
        self._folder, self._connect = place / f"nfgrid-check-{uuid.uuid4().hex[:8]}", connect

    def run(self) -> None:
        with ExitStack() as self._stack:
            self._scratch = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
            self._stack.callback(self._tidy)
            _ = (
                self._trial("Levels on this CPU", self._on_this_cpu)
                and self._trial("Storage", self._storage)
                and self._trial("Devices and workers", self._devices)
                and self._trial("Training and solving on them", self._whole_run)
                and self._trial("Solving on them without a matrix", self._without_matrix)
            )

    def _trial(self, name: str, trial: Callable[[], str]) -> bool:
        logging.getLogger("nfgrid").info("Checking: %s", name)
        start = time.perf_counter()
        try:
            verdict, told = "ok", trial()
        except Exception as error:  # whatever goes wrong is what the report is for
            kind = "" if isinstance(error, NfgridError) else f"{type(error).__name__}: "
            verdict, told, self.failures = "FAILED", f"{kind}{error}", self.failures + 1
        self.lines.append(f"{verdict:6}  {name} ({time.perf_counter() - start:.0f} s): {told}")
        return verdict == "ok"

    def _on_this_cpu(self) -> str:
        self._known = _levels("h2s", self._scratch / "cpu", _RECIPE, LocalExecutor())
        excitations = self._known[1:] - self._known[0]
        return _within(excitations, np.array(PUBLISHED), _AS_PUBLISHED, "the published ones")

    def _storage(self) -> str:
        copy = pack(self._scratch / "cpu/grid.zarr", self._folder / "grid.zip")
        return f"{verify(copy)} chunks were written and read back"

    def _devices(self) -> str:
        self._executor = self._stack.enter_context(self._connect())
        self._executor.require_shared(self._folder.absolute())
        return "; ".join(tasks_of(self._executor))

    def _whole_run(self) -> str:
        found = _levels("h2s", self._folder / "run", _RECIPE, self._executor)
        return _within(found, self._known, _ROUNDING, "this CPU's")

    def _without_matrix(self) -> str:
        store, keys = self._folder / "run/grid.zarr", ["solve.solver=matrix-free"]
        found = _levels(store, self._folder / "again", keys, self._executor)
        return _within(found, self._known, _ROUNDING, "this CPU's")

    def _tidy(self) -> None:
        with suppress(Exception):  # storage that fails has been reported
            remove(self._folder)
