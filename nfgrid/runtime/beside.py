"""A second stream of work, which fills the cores that the first leaves idle between its tasks."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from typing import Any, cast

from nfgrid.host.executor import Executor
from nfgrid.runtime.blas import one_blas_thread
from nfgrid.runtime.local import LocalExecutor

_NICENESS = 10
Start = Callable[[Callable[[Executor], Any]], Future[Any]]


class _Stoppable:
    """An executor that takes no more work once `stop` is set."""

    def __init__(self, executor: Executor, stop: threading.Event) -> None:
        self._executor, self._stop = executor, stop

    def _check(self, value: Any = None) -> Any:
        if self._stop.is_set():
            raise CancelledError
        return value

    def __getattr__(self, name: str) -> Any:
        return getattr(self._executor, name)

    def map(self, steps: Sequence[Any], *rest: Any) -> list[Any]:
        return self._executor.map([("check", self._check), *steps], *rest)

    def sum(self, steps: Sequence[Any], *rest: Any) -> Any:
        return self._executor.sum([("check", self._check), *steps], *rest)


def _give_way() -> None:
    """Only Linux ranks single threads. Those that this one starts inherit its rank."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)


@contextmanager
def beside(threads: int) -> Iterator[Start]:
    """Gives a way to start a function of an executor in this process. None outlives the block."""
    stop = threading.Event()
    with (
        one_blas_thread,
        closing(LocalExecutor(threads)) as executor,
        ThreadPoolExecutor(1, "nfgrid-beside", _give_way) as thread,
    ):
        try:
            yield lambda work: thread.submit(work, cast("Executor", _Stoppable(executor, stop)))
        finally:
            stop.set()
