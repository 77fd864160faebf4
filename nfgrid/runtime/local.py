"""The executor that runs chunks on the cores of this process."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.files.locations import is_remote
from nfgrid.host.executor import Capacity, Step
from nfgrid.kernels.devices import TASKS_PER_GPU, Resident, deal, jax_devices, on_device, to_host
from nfgrid.runtime.blas import one_blas_thread
from nfgrid.runtime.capacity import of_threads
from nfgrid.runtime.limits import available_cpus


def add(total: Any, term: Any, *, in_place: bool = False) -> Any:
    """`total + term` through tuples, on their devices if both are there. None is the empty sum."""
    if isinstance(term, Resident) and isinstance(total, Resident | None):
        return term if total is None else total + term
    total, term = to_host(total), to_host(term)
    if isinstance(term, tuple):
        totals = (None,) * len(term) if total is None else total
        return tuple(add(a, b, in_place=in_place) for a, b in zip(totals, term, strict=True))
    term = np.asarray(term)
    if total is None:
        return term.copy() if in_place else term
    if total.shape != term.shape:
        raise ValueError(f"cannot sum results of shapes {total.shape} and {term.shape}")
    return np.add(total, term, out=total if in_place and total.dtype == term.dtype else None)[...]


@dataclass(frozen=True, eq=False)
class _Held:
    value: Any
    device: Any


class LocalExecutor:
    """Runs chunks on a pool of threads, dealing items to JAX's `devices` in turn.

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
        self._pool = ThreadPoolExecutor(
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
        with contextlib.closing(self._results(steps, items, ordered=False)) as finished:
            for index, result in finished:
                results[index] = result
                if done:
                    done(index, result)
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
        with contextlib.closing(self._results(steps, items, ordered=True)) as finished:
            for index, term in finished:
                total = add(total, term, in_place=True)
                del term
                if done:
                    done(index)
        return to_host(total)

    def require_shared(self, path: str | Path) -> None:
        if not (is_remote(path) or Path(path).is_dir()):
            raise InputError(f"The run's folder {path} does not exist.")

    def close(self) -> None:
        """End the threads."""
        self._pool.shutdown()

    def _results(
        self, steps: Sequence[Step], items: Sequence[Any], ordered: bool
    ) -> Generator[tuple[int, Any], None, None]:
        """Each item's index and result. Few items start ahead, so few results wait in memory."""
        waiting = enumerate(items)
        running: dict[Future[Any], int] = {}
        with one_blas_thread:
            if self._inline(items):
                yield from ((index, self._chain(steps, index, item)) for index, item in waiting)
                return
            try:
                while True:
                    for index, item in itertools.islice(waiting, self.slots + 2 - len(running)):
                        running[self._pool.submit(self._chain, steps, index, item)] = index
                    if not running:
                        return
                    future = next(iter(running) if ordered else as_completed(running))
                    yield running[future], future.result()
                    del running[future], future
            finally:
                # After an error, no task may go on writing behind the caller's back.
                wait([future for future in running if not future.cancel()])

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
