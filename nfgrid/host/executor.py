"""The way in which the numerical core runs a function over the chunks of a grid."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable


class Capacity(NamedTuple):
    """In bytes. `local_tasks` run at once on the client's machine, and share its `memory`."""

    memory: float
    local_tasks: int
    task_memory: float
    local_workers: int = 0
    """Worker processes on the client's machine, each with its own copy of the libraries."""
    worker_share: float = float("inf")
    """The least that a worker's own limit leaves to each of its tasks."""


#: A task's name, and a picklable function of one argument. It runs in another thread or process,
#: so it must enter scopes such as `jax.enable_x64()` itself, and must not change its argument.
Step = tuple[str, Callable[[Any], Any]]


@runtime_checkable
class Executor(Protocol):
    """Runs chains of steps over items. An item is a value, or a handle from `hold`."""

    @property
    def slots(self) -> int:
        """How many tasks run at once."""

    @property
    def capacity(self) -> Capacity:
        """The memory that a job may count on."""

    @property
    def in_process(self) -> bool:
        """Whether tasks share this process's memory, so that passing them a matrix is free."""

    @property
    def device(self) -> str:
        """Where tasks compute: "cpu" or "gpu"."""

    def hold(self, step: Step, items: Sequence[Any]) -> list[Any]:
        """Opaque handles to each item's result, which stays on its worker while they live."""

    def map(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int, Any], object] | None = None,
    ) -> list[Any]:
        """Each item's result, in order. The caller's thread gets `done(index, result)`."""

    def sum(
        self,
        steps: Sequence[Step],
        items: Sequence[Any],
        done: Callable[[int], object] | None = None,
    ) -> Any:
        """The sum of the results (arrays, or tuples of them), in a fixed order and flat memory."""

    def require_shared(self, path: str | Path) -> None:
        """Raise InputError unless every worker sees the folder `path`."""
