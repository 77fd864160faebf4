"""A second stream of work, which fills the cores that the first leaves idle between its tasks."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, cast

from nfgrid.host.executor import Executor
from nfgrid.runtime.blas import one_blas_thread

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


@contextmanager
def beside(executor: Executor) -> Iterator[Start]:
    """Gives a way to start a function of an executor in this process. None outlives the block."""
    stop = threading.Event()
    own = cast("Executor", _Stoppable(executor, stop))
    with one_blas_thread, ThreadPoolExecutor(1, "nfgrid-beside") as thread:
        try:
            yield lambda work: thread.submit(work, own)
        finally:
            stop.set()
