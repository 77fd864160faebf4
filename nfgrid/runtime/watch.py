"""Waiting for a cluster's results while its workers come and go."""

import asyncio
import concurrent.futures
import logging
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker

from nfgrid.errors import RunError

_log = logging.getLogger("nfgrid")

_POLL, _IDLE_POLLS = 2.0, 3
"""Seconds without a result before a look at the cluster, and the looks that may find it idle."""
_TRIES = 4
_PAUSE = 0.5
"""Seconds before the first new try. The pauses grow, so that a wave of losses can pass."""


def lost_scheduler() -> RunError:
    return RunError("Lost the dask scheduler. Once it is back, the same command resumes the run.")


class _Stalled(Exception):
    """dask leaves a dead worker's tasks undone for good if no other was running at its death."""


def as_ended(
    client: Client, futures: list[Future], fetched: int, homes: Sequence[str]
) -> Iterator[tuple[int, Any]]:
    """Each future's index as it ends, with its result if it is among the first `fetched`.

    Their tasks were dealt to the workers `homes`. Those fetched are then released. An error, here
    or in the caller, cancels those left.
    """
    ended: queue.SimpleQueue[int] = queue.SimpleQueue()
    waiting = dict(enumerate(futures))
    for index, future in waiting.items():
        future.add_done_callback(lambda _, index=index: ended.put(index))
    # A result may be lost just as it is asked for, so that wait too must be watched.
    fetcher = concurrent.futures.ThreadPoolExecutor(1, "nfgrid-fetch")
    try:
        while waiting:
            index = _watched(client, homes, lambda: ended.get(timeout=_POLL), queue.Empty)
            future, result = waiting[index], None
            if index < fetched or future.status in ("error", "cancelled"):
                fetch = fetcher.submit(future.result)
                _watched(client, homes, partial(fetch.exception, _POLL), TimeoutError, future)
                result = fetch.result()
            yield index, result
            del waiting[index]
            if index < fetched:
                future.release()
    except (concurrent.futures.CancelledError, asyncio.CancelledError) as error:
        raise lost_scheduler() from error
    finally:
        if waiting and client.status == "running":
            client.cancel(list(waiting.values()))
        fetcher.shutdown(wait=False)


def _watched(
    client: Client,
    homes: Sequence[str],
    wait: Callable[[], Any],
    late: type[Exception],
    fetching: Future | None = None,
) -> Any:
    """The result of `wait`, which is called again while it is `late` and the cluster is at work."""
    idle = deserted = 0
    while True:
        with suppress(late):
            return wait()
        try:
            tasks = client.processing()
        except (OSError, RuntimeError, AttributeError) as error:
            raise lost_scheduler() from error
        busy = any(tasks.values()) or (fetching is not None and fetching.status == "finished")
        idle, deserted = (0 if busy else idle + 1, 0) if tasks else (0, deserted + 1)
        if idle >= _IDLE_POLLS and not tasks.keys() >= set(homes):
            raise _Stalled
        if deserted % 30 == 1:
            _log.info("Waiting: the cluster has no workers.")


def in_batches(count: int, size: Callable[[], int], run: Callable[[range], object]) -> None:
    """Calls `run` on successive parts of `range(count)`, and again on one that lost workers.

    dask gives up on a task once a few workers died with it in their queues, though it may never
    have started. Here a smaller part is then tried, until that has failed too often in a row.
    """
    start = failures = 0
    while start < count:
        part = range(start, min(start + max(size() >> 2 * failures, 1), count))
        try:
            run(part)
        except _Stalled:
            _log.info("The work of the lost workers is dealt out again.")
        except KilledWorker as error:
            if (failures := failures + 1) > _TRIES:
                raise RunError(
                    "Worker after worker ended while it had the same task. Either they are being "
                    "stopped from outside, or that task ends them, by crashing in the surface's "
                    "code or by outgrowing their memory. Their logs say which. The same command "
                    "resumes the run."
                ) from error
            _log.info("Several workers were lost. Their work is redone.")
            time.sleep(_PAUSE * 3 ** (failures - 1))
        else:
            start, failures = part.stop, 0
