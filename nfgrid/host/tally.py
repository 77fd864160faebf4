"""How many geometries this process has asked of a surface."""

import os
import socket
import threading
from collections.abc import Callable
from typing import Any

_lock = threading.Lock()
_calls = 0


def count_calls(geometries: int) -> None:
    """Notes that a surface was asked for that many geometries."""
    global _calls
    with _lock:
        _calls += geometries


def counted(function: Callable[[Any], Any], batches: bool = False) -> Callable[[Any], Any]:
    """`function` of one geometry, or of `batches` of them, with its calls counted."""

    def call(positions: Any) -> Any:
        count_calls(len(positions) if batches else 1)
        return function(positions)

    return call


def calls_so_far() -> int:
    return _calls


def call_meter(executor: Any = None) -> Callable[[], int]:
    """A function that gives the calls made from now on, here and on the executor's workers.

    A worker that dies takes its count with it.
    """

    def readings() -> dict[str, int]:
        if executor is None or executor.in_process:
            return dict([_reading()])
        return dict([*executor.client.run(_reading, on_error="ignore").values(), _reading()])

    before = readings()
    return lambda: sum(calls - before.get(process, 0) for process, calls in readings().items())


def _reading() -> tuple[str, int]:
    """Keyed by process, because workers may be threads of one."""
    return f"{socket.gethostname()} {os.getpid()}", _calls
