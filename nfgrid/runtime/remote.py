"""The executor for a `distributed` cluster.

Each thread of each worker is a lane. Items are dealt to lanes in turn, and a held result keeps its
lane. A lane's worker is a preference, so the scheduler recomputes elsewhere what a dead one held.
"""

import asyncio
import concurrent.futures
import functools
import logging
import pickle
import queue
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker

from nfgrid.errors import InputError, RunError
from nfgrid.files.atomic import atomic_file, remove
from nfgrid.files.locations import is_remote, public_name, writable_path
from nfgrid.host.executor import Capacity, Step
from nfgrid.kernels.devices import deal, jax_devices, on_device, to_host
from nfgrid.runtime.blas import one_blas_thread
from nfgrid.runtime.capacity import of_workers
from nfgrid.runtime.local import add

_PATIENCE = 30  # seconds without a result before looking whether any worker is left
_INLINE_BYTES = 2**20
"""Functions whose copies come to less than this travel inside their tasks, which saves a hop."""


@dataclass(frozen=True, eq=False)
class _Held:
    future: Future
    lane: int


@functools.cache
def _device(kind: str) -> Any:
    return deal(jax_devices(kind), 0)


def _apply(device: str, function: Any, value: Any, _after: Any = None) -> Any:
    if isinstance(function, bytes):
        function = pickle.loads(function)
    with one_blas_thread, on_device(_device(device)):
        return function(value)


def _accumulate(device: str, function: Any, value: Any, total: Any) -> Any:
    return add(total, _apply(device, function, value))


def _note(_: Any) -> None:
    return None


def _unchanged(value: Any) -> Any:
    return value


def _sees(probe: Path) -> bool:
    try:
        # Listing the folder refreshes a network file system's cache.
        return probe.name in (path.name for path in probe.parent.iterdir())
    except Exception:  # such as missing credentials, which each file system reports in its own way
        return False


class _Graph:
    """The tasks of one submission, each with its worker and its priority."""

    def __init__(self, workers: Sequence[str]) -> None:
        self._workers = workers
        self._token = uuid.uuid4().hex
        self._tasks: dict[Any, Task] = {}
        self._places: dict[Any, list[str]] = {}
        self._priorities: dict[Any, int] = {}

    def task(self, name: str, lane: int, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{name}-{self._token}", len(self._tasks))
        self._tasks[key] = Task(key, function, *arguments)
        self._places[key] = [deal(self._workers, lane)] if self._workers else []
        # Earlier tasks first: an item is finished, and its memory freed, before the next starts.
        self._priorities[key] = -len(self._tasks)
        return TaskRef(key)

    def share(self, pickled: bytes) -> TaskRef:
        """Make a function a task's result: unlike scattered data, that survives any worker."""
        return self.task("parameters", 0, pickle.loads, pickled)

    def ship(self, steps: Sequence[Step], uses: int) -> list[tuple[str, TaskRef | bytes]]:
        """Each step's function, as the argument of that many tasks."""
        pickles = [(name, cloudpickle.dumps(f)) for name, f in steps or [("copy", _unchanged)]]
        return [
            (name, pickled if len(pickled) * uses < _INLINE_BYTES else self.share(pickled))
            for name, pickled in pickles
        ]

    def submit(self, client: Client, outputs: Sequence[TaskRef]) -> list[Future]:
        annotations = {
            "workers": self._places.get,
            "allow_other_workers": True,
            "priority": self._priorities.get,
        }
        layer = MaterializedLayer(self._tasks, annotations=annotations)
        graph = HighLevelGraph({self._token: layer}, {self._token: set()})
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return client.get(graph, [output.key for output in outputs], sync=False)


class ClusterExecutor:
    """Runs on the workers of any `distributed.Client`, which stays the caller's to close."""

    in_process = False

    def __init__(self, client: Client, device: str = "cpu") -> None:
        self.client = client
        self.device = device
        self._lanes: list[tuple[str, int]] = []
        if not self._workers():
            raise InputError(
                f"The dask scheduler at {client.scheduler.address} has no workers. Start some "
                f"with `dask worker {client.scheduler.address}`, or wait for them to join."
            )

    @property
    def slots(self) -> int:
        """The most threads seen at once. A death leaves it, and so the order of sums, unchanged."""
        return len(self._lanes)

    @property
    def capacity(self) -> Capacity:
        try:
            return of_workers(list(self.client.scheduler_info(n_workers=-1)["workers"].values()))
        except (OSError, RuntimeError, AttributeError) as error:
            raise _lost() from error

    def hold(self, step: Step, items: Sequence[Any]) -> list[Any]:
        graph = _Graph(self._workers())
        name, function = step
        [shipped] = graph.submit(self.client, [graph.share(cloudpickle.dumps(function))])
        held: list[_Held] = []
        # One task a lane at a time, or a worker that starts early would steal the others' share.
        while wave := [self._item(i, items[i]) for i in range(len(held), len(items))[: self.slots]]:
            graph = _Graph(self._workers())
            outputs = [
                graph.task(name, lane, _apply, self.device, TaskRef(shipped.key), value)
                for lane, value in wave
            ]
            futures = graph.submit(self.client, outputs)
            for _, future in self._completed(list(futures)):
                if future.status != "finished":
                    self._result(future)
            held += [_Held(future, lane) for future, (lane, _) in zip(futures, wave, strict=True)]
        return held

    def map(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int, Any], object] | None = None,
    ) -> list[Any]:
        if not len(items):
            return []
        graph = _Graph(self._workers())
        shipped = graph.ship(steps, len(items))
        outputs = []
        for index, item in enumerate(items):
            lane, value = self._item(index, item)
            for name, function in shipped:
                value = graph.task(name, lane, _apply, self.device, function, value)
            outputs.append(value)
        results: list[Any] = [None] * len(items)
        for index, future in self._completed(graph.submit(self.client, outputs), release=True):
            results[index] = self._result(future)
            if done:
                done(index, results[index])
        return results

    def sum(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int], object] | None = None,
    ) -> Any:
        if not len(items):
            raise ValueError("a sum needs at least one item")
        graph = _Graph(self._workers())
        *first, (last_name, last) = graph.ship(steps, len(items))
        totals: dict[int, TaskRef] = {}
        notes = []
        for index, item in enumerate(items):
            lane, value = self._item(index, item)
            # An item waits for its lane's running total, so a lane has one item in memory.
            total = totals.get(lane)
            for name, function in first:
                value = graph.task(name, lane, _apply, self.device, function, value, total)
            totals[lane] = graph.task(last_name, lane, _accumulate, self.device, last, value, total)
            if done:
                notes.append(graph.task("progress", lane, _note, totals[lane]))
        lanes, stride = sorted(totals), 1
        while 2 * stride < len(lanes):  # The last addition is made here, which saves a hop.
            for left, right in zip(lanes[:: 2 * stride], lanes[stride :: 2 * stride], strict=False):
                totals[left] = graph.task("sum", left, add, totals[left], totals[right])
            stride *= 2
        futures = graph.submit(self.client, [*notes, *(totals[lane] for lane in lanes[::stride])])
        halves = {}
        for index, future in self._completed(futures, release=True):
            if index >= len(notes):
                halves[index] = self._result(future)
                continue
            if future.status != "finished":
                self._result(future)
            if done:
                done(index)
        return to_host(functools.reduce(add, (halves[index] for index in sorted(halves))))

    def require_shared(self, path: str | Path) -> None:
        folder = writable_path(path).absolute()
        probe = folder / f".probe-{uuid.uuid4().hex}"
        with atomic_file(probe, sync=False):
            pass
        try:
            seen = self.client.run(_sees, probe, on_error="ignore")
        finally:
            remove(probe)
        if blind := [worker for worker, sees in seen.items() if not sees]:
            advice = (
                "Give each worker the credentials and the address of that storage."
                if is_remote(folder)
                else "Give --out a folder that they all mount at the same path, or a bucket's URL."
            )
            raise InputError(
                f"{len(blind)} of {len(seen)} workers, such as {blind[0]}, cannot see "
                f"{public_name(folder)}. {advice}"
            )

    def _item(self, index: int, item: Any) -> tuple[int, Any]:
        if isinstance(item, _Held):
            return item.lane, TaskRef(item.future.key)
        return index % self.slots, item

    def _workers(self) -> list[str]:
        """Each lane's worker. Newcomers take over dead workers' lanes before they add lanes."""
        try:
            threads = self.client.nthreads()
        except (OSError, RuntimeError, AttributeError) as error:
            raise _lost() from error
        live = {(worker, thread) for worker, count in threads.items() for thread in range(count)}
        new = sorted(live.difference(self._lanes), key=lambda lane: lane[::-1])
        self._lanes = [new.pop(0) if new and lane not in live else lane for lane in self._lanes]
        self._lanes += new
        if not threads:
            return []
        return [
            worker if worker in threads else deal(sorted(threads), lane)
            for lane, (worker, _) in enumerate(self._lanes)
        ]

    def _completed(
        self, futures: list[Future], release: bool = False
    ) -> Iterator[tuple[int, Future]]:
        """The futures as they end. An error, here or in the caller, cancels those left."""
        ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        waiting = dict(enumerate(futures))
        for index, future in waiting.items():
            future.add_done_callback(lambda _, index=index: ended.put(index))
        try:
            while waiting:
                try:
                    index = ended.get(timeout=_PATIENCE)
                except queue.Empty:
                    if not self._workers():
                        logging.getLogger("nfgrid").info("Waiting: the cluster has no workers.")
                    continue
                yield index, waiting[index]
                future = waiting.pop(index)
                if release:
                    future.release()
        finally:
            if waiting and self.client.status == "running":
                self.client.cancel(list(waiting.values()))

    def _result(self, future: Future) -> Any:
        try:
            return future.result()
        except KilledWorker as error:
            raise RunError(
                "One task ended several workers in turn, most likely for want of memory. "
                "Use smaller chunks or fewer, larger workers, and repeat the command."
            ) from error
        except (concurrent.futures.CancelledError, asyncio.CancelledError) as error:
            raise _lost() from error


def _lost() -> RunError:
    return RunError("Lost the dask scheduler. Once it is back, the same command resumes the run.")
