"""The executor that runs chunks on the cores of this process."""

import concurrent.futures
import functools
import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.local
import numpy as np

from nfgrid.errors import InputError
from nfgrid.host.executor import Capacity, Step
from nfgrid.kernels.devices import TASKS_PER_GPU, deal, jax_devices, on_device, to_host
from nfgrid.runtime.blas import one_blas_thread
from nfgrid.runtime.capacity import of_threads


def add(total: Any, term: Any, *, in_place: bool = False) -> Any:
    """`total + term` on the host, through tuples. A total of None is the empty sum."""
    if isinstance(term, tuple):
        totals = (None,) * len(term) if total is None else total
        return tuple(add(a, b, in_place=in_place) for a, b in zip(totals, term, strict=True))
    term = to_host(term)
    if total is None:
        return term.copy() if in_place else term
    if total.shape != term.shape:
        raise ValueError(f"cannot sum results of shapes {total.shape} and {term.shape}")
    return np.add(total, term, out=total if in_place and total.dtype == term.dtype else None)[...]


def available_cpus() -> int:
    """The number of CPUs that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True, eq=False)
class _Held:
    value: Any
    device: Any


class LocalExecutor:
    """Runs dask graphs on a pool of threads, dealing items to JAX's `devices` in turn.

    By default there is a thread for each CPU, or two for each GPU. With one thread, or when called
    from one of its own tasks, it runs inline.
    """

    in_process = True

    def __init__(
        self,
        threads: int | None = None,
        device: str = "cpu",
        devices: Sequence[Any] | None = None,
    ) -> None:
        if threads is not None and threads < 1:
            raise InputError(f"The number of threads must be at least 1, not {threads}.")
        self.device = device
        self._devices = jax_devices(device) if devices is None else list(devices)
        default = TASKS_PER_GPU * len(self._devices) if device == "gpu" else available_cpus()
        self.slots = threads or default
        self._thread = threading.local()
        self._pool = concurrent.futures.ThreadPoolExecutor(
            self.slots, "nfgrid", initializer=setattr, initargs=(self._thread, "in_pool", True)
        )

    @property
    def capacity(self) -> Capacity:
        return of_threads(self.slots)

    def hold(self, step: Step, items: Sequence[Any]) -> list[Any]:
        values = self.map([step], items)
        return [_Held(value, self._place(i, items[i])) for i, value in enumerate(values)]

    def map(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int, Any], object] | None = None,
    ) -> list[Any]:
        results: list[Any] = [None] * len(items)

        def finished(index: int, result: Any) -> None:
            results[index] = result
            if done:
                done(index, result)

        with one_blas_thread:
            if self._inline(items):
                for index, item in enumerate(items):
                    finished(index, self._chain(steps, index, item))
            else:
                graph = {
                    ("chain", index): (functools.partial(self._chain, steps, index, item),)
                    for index, item in enumerate(items)
                }
                self._run(graph, list(graph), "chain", finished)
        return results

    def sum(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int], object] | None = None,
    ) -> Any:
        if not len(items):
            raise ValueError("a sum needs at least one item")
        total = None
        terms: dict[int, Any] = {}
        added = 0
        lock = threading.Lock()

        def accumulate(index: int, item: Any, *_after: None) -> None:
            nonlocal total, added
            terms[index] = self._chain(steps, index, item)
            with lock:
                while added in terms:
                    total = add(total, terms.pop(added), in_place=True)
                    added += 1

        def finished(index: int, _: None) -> None:
            if done:
                done(index)

        with one_blas_thread:
            if self._inline(items):
                for index, item in enumerate(items):
                    accumulate(index, item)
                    finished(index, None)
            else:
                graph = self._windowed(accumulate, items)
                self._run(graph, [("sum", i) for i in range(len(items))], "sum", finished)
        return total

    def require_shared(self, path: str | Path) -> None:
        if not Path(path).is_dir():
            raise InputError(f"The run's folder {path} does not exist.")

    def close(self) -> None:
        """End the threads."""
        self._pool.shutdown()

    def _windowed(self, task: Callable[..., None], items: Sequence[Any]) -> dict[Any, Any]:
        """A graph in which no item starts far ahead of a slow one, so few terms wait in memory."""
        window = self.slots + 2
        graph: dict[Any, Any] = {}
        for index, item in enumerate(items):
            after = []
            if (behind := index - window) >= 0:
                earlier = [("passed", behind - 1)] if behind else []
                graph["passed", behind] = (_nothing, ("sum", behind), *earlier)
                after = [("passed", behind)]
            graph["sum", index] = (functools.partial(task, index, item), *after)
        return graph

    def _inline(self, items: Sequence[Any]) -> bool:
        return self.slots == 1 or len(items) < 2 or hasattr(self._thread, "in_pool")

    def _place(self, index: int, item: Any) -> Any:
        return item.device if isinstance(item, _Held) else deal(self._devices, index)

    def _chain(self, steps: Sequence[Step], index: int, item: Any) -> Any:
        value = item.value if isinstance(item, _Held) else item
        with on_device(self._place(index, item)):
            for _, function in steps:
                value = function(value)
        return value

    def _run(
        self,
        graph: dict[Any, Any],
        keys: list[Any],
        watched: str,
        finished: Callable[[int, Any], None],
    ) -> None:
        running: set[concurrent.futures.Future[Any]] = set()

        def submit(*call: Any) -> concurrent.futures.Future[Any]:
            future = self._pool.submit(*call)
            running.add(future)
            future.add_done_callback(running.discard)
            return future

        def after_task(key: tuple[str, int], result: Any, *_: Any) -> None:
            if key[0] == watched:
                finished(key[1], result)

        callbacks = [(None, None, None, after_task, None)]
        try:
            dask.local.get_async(submit, self.slots, graph, keys, callbacks=callbacks, chunksize=1)
        finally:
            # After an error, no task may go on writing behind the caller's back.
            concurrent.futures.wait(running.copy())


def _nothing(*_: None) -> None:
    return None
