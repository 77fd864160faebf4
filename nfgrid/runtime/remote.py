"""The executor for a `distributed` cluster.

Each thread of each worker is a lane. Items are dealt to lanes in turn, and a held result keeps its
turn. A lane's worker is a preference, so the scheduler recomputes elsewhere what a dead one held.
"""

import functools
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import dask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Client, Future

from nfgrid.errors import InputError
from nfgrid.files.atomic import atomic_file, remove
from nfgrid.files.locations import is_remote, public_name, writable_path
from nfgrid.host.executor import Capacity, Step
from nfgrid.kernels.devices import deal, on_device, to_host, worker_devices
from nfgrid.runtime.blas import one_blas_thread
from nfgrid.runtime.capacity import of_workers
from nfgrid.runtime.local import add
from nfgrid.runtime.watch import as_ended, in_batches, lost_scheduler

_BATCH = {"cpu": 16, "gpu": 256}
"""Items dealt to a lane at once. A loss undoes no earlier batch, and newcomers share the next."""
_INLINE_BYTES = 2**20
"""Functions whose copies come to less than this travel inside their tasks, which saves a hop."""


Pickled = list[tuple[str, bytes]]
"""The name and the pickled function of each step."""


@dataclass(eq=False)
class _Held:
    """A result on a worker, and how to make it again if dask gives up on it."""

    step: Pickled
    item: Any
    number: int
    future: Future | None = None

    @property
    def sound(self) -> bool:
        return self.future is not None and self.future.status == "finished"


class _Seat(NamedTuple):
    """A task's kind of device, and which of its worker's threads it stands for."""

    device: str
    thread: int
    threads: int


def _apply(seat: _Seat, function: Any, value: Any, _after: Any = None) -> Any:
    if isinstance(function, bytes):
        function = pickle.loads(function)
    with one_blas_thread, on_device(deal(worker_devices(seat.device, seat.threads), seat.thread)):
        return function(value)


def _accumulate(seat: _Seat, function: Any, value: Any, total: Any) -> Any:
    return add(total, _apply(seat, function, value))


def _note(_: Any) -> None:
    return None


def _unchanged(value: Any) -> Any:
    return value


def _pickled(steps: Sequence[Step]) -> Pickled:
    return [(name, cloudpickle.dumps(f)) for name, f in steps or [("copy", _unchanged)]]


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

    def ship(self, steps: Pickled, uses: int) -> list[tuple[str, TaskRef | bytes]]:
        """Each step's function, as the argument of that many tasks.

        A large one becomes a task's result: unlike scattered data, that survives any worker.
        """
        shared = functools.partial(self.task, "parameters", 0, pickle.loads)
        return [(name, f if len(f) * uses < _INLINE_BYTES else shared(f)) for name, f in steps]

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
        self._lanes: list[tuple[str, int, int]] = []
        self._homes = self._workers()
        if not self._homes:
            address = client.scheduler_info()["address"]
            raise InputError(
                f"The dask scheduler at {address} has no workers. Start some "
                f"with `dask worker {address}`, or wait for them to join."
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
            raise lost_scheduler() from error

    def hold(self, step: Step, items: Sequence[Any]) -> list[Any]:
        pickled = _pickled([step])
        held = [_Held(pickled, item, number) for number, item in enumerate(items)]
        # One task a lane at a time, or a worker that starts early would steal the others' share.
        self._in_batches(len(held), 1, lambda part: self._make(held[part.start : part.stop]))
        return held

    def map(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int, Any], object] | None = None,
    ) -> list[Any]:
        pickled, results = _pickled(steps), dict[int, Any]()

        def run(part: range) -> None:
            left = [index for index in part if index not in results]
            dealt, graph, outputs = self._dealt(items, left), _Graph(self._homes), []
            shipped = graph.ship(pickled, len(left))
            for lane, value in dealt:
                for name, function in shipped:
                    value = graph.task(name, lane, _apply, self._seat(lane), function, value)
                outputs.append(value)
            for k, result in self._ended(graph, outputs, len(outputs)):
                results[left[k]] = result
                if done:
                    done(left[k], result)

        self._in_batches(len(items), _BATCH[self.device], run)
        return [results[index] for index in range(len(items))]

    def sum(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int], object] | None = None,
    ) -> Any:
        if not len(items):
            raise ValueError("a sum needs at least one item")
        pickled, whole, reported = _pickled(steps), None, set()

        def run(part: range) -> None:
            nonlocal whole
            dealt, graph = self._dealt(items, part), _Graph(self._homes)
            *first, (last_name, last) = graph.ship(pickled, len(part))
            totals: dict[int, TaskRef] = {}
            notes = []
            for lane, value in dealt:
                # An item waits for its lane's running total, so a lane has one item in memory.
                seat, total = self._seat(lane), totals.get(lane)
                for name, function in first:
                    value = graph.task(name, lane, _apply, seat, function, value, total)
                totals[lane] = graph.task(last_name, lane, _accumulate, seat, last, value, total)
                if done:
                    notes.append(graph.task("progress", lane, _note, totals[lane]))
            ends, halves = _in_pairs(graph, totals), {}
            for k, result in self._ended(graph, ends + notes, len(ends)):
                if k < len(ends):
                    halves[k] = result
                elif done and (index := part[k - len(ends)]) not in reported:
                    reported.add(index)
                    done(index)
            whole = functools.reduce(add, (halves[k] for k in sorted(halves)), whole)

        self._in_batches(len(items), _BATCH[self.device], run)
        return to_host(whole)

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

    def _in_batches(self, count: int, turns: int, run: Callable[[range], object]) -> None:
        def size() -> int:
            self._homes = self._workers()
            return turns * self.slots

        in_batches(count, size, run)

    def _ended(self, graph: _Graph, outputs: list[TaskRef], fetched: int) -> Iterator[Any]:
        futures = graph.submit(self.client, outputs) if outputs else []
        return as_ended(self.client, futures, fetched, self._homes)

    def _make(self, held: list[_Held]) -> None:
        """Computes those that no worker has."""
        if not (held := [one for one in held if not one.sound]):
            return
        dealt = self._dealt([one.item for one in held], range(len(held)))
        graph, outputs, shipped = _Graph(self._homes), [], {}
        for one, (_, value) in zip(held, dealt, strict=True):
            if id(one.step) not in shipped:
                shipped[id(one.step)] = graph.ship(one.step, len(held))
            [(name, function)], lane = shipped[id(one.step)], one.number % self.slots
            outputs.append(graph.task(name, lane, _apply, self._seat(lane), function, value))
        futures = graph.submit(self.client, outputs)
        list(as_ended(self.client, futures, 0, self._homes))
        for one, future in zip(held, futures, strict=True):
            one.future = future

    def _dealt(self, items: Sequence[Any], indices: Sequence[int]) -> list[tuple[int, Any]]:
        """The lane of each of these items, and its value for a task."""
        self._make([items[index] for index in indices if isinstance(items[index], _Held)])
        return [
            (item.number % self.slots, TaskRef(item.future.key))
            if isinstance(item := items[index], _Held) and item.future
            else (index % self.slots, item)
            for index in indices
        ]

    def _seat(self, lane: int) -> _Seat:
        return _Seat(self.device, *self._lanes[lane][1:])

    def _workers(self) -> list[str]:
        """Each lane's worker. Newcomers take over dead workers' lanes before they add lanes."""
        try:
            threads = self.client.nthreads()
        except (OSError, RuntimeError, AttributeError) as error:
            raise lost_scheduler() from error
        live = {(worker, k, count) for worker, count in threads.items() for k in range(count)}
        new = sorted(live.difference(self._lanes), key=lambda lane: lane[1::-1])
        self._lanes = [new.pop(0) if new and lane not in live else lane for lane in self._lanes]
        self._lanes += new
        if not threads:
            return []
        return [
            worker if worker in threads else deal(sorted(threads), lane)
            for lane, (worker, *_) in enumerate(self._lanes)
        ]


def _in_pairs(graph: _Graph, totals: dict[int, TaskRef]) -> list[TaskRef]:
    """Adds the lanes' totals down to two. The client adds those, which saves a hop."""
    lanes, stride = sorted(totals), 1
    while 2 * stride < len(lanes):
        for left, right in zip(lanes[:: 2 * stride], lanes[stride :: 2 * stride], strict=False):
            totals[left] = graph.task("sum", left, add, totals[left], totals[right])
        stride *= 2
    return [totals[lane] for lane in lanes[::stride]]
