"""How much memory there is for the client and for each task, and how much disk."""

import math
import shutil
from pathlib import Path
from typing import Any

import psutil

from nfgrid.errors import InputError
from nfgrid.files.locations import is_remote
from nfgrid.host.executor import Capacity
from nfgrid.runtime.limits import WORKER_MEMORY, gigabytes, memory_limit

_USABLE = 0.8
"""dask pauses a worker that fills more than this share of its limit."""


def of_threads(count: int) -> Capacity:
    memory = memory_limit().size
    return Capacity(memory, count, memory / count)


def of_workers(workers: list[dict[str, Any]]) -> Capacity:
    """From the scheduler's records. A worker with no limit is taken to have a machine like this."""
    memory = memory_limit().size
    here = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    local = [worker["nthreads"] for worker in workers if worker["host"] in here]
    shares = [
        (_USABLE * (worker["memory_limit"] or memory) - WORKER_MEMORY) / worker["nthreads"]
        for worker in workers
    ]
    share = max(min(shares, default=math.inf), 0)
    return Capacity(memory, sum(local), min(memory / max(sum(local), 1), share), len(local), share)


def require_task_memory(size: float, room: Capacity) -> None:
    """Refuses a job whose tasks would each outgrow a worker."""
    if size > room.worker_share:
        raise InputError(
            f"The job does not fit. Each task needs {gigabytes(size)}, and the smallest worker's "
            f"limit leaves {gigabytes(room.worker_share)} for one. Give the workers more memory "
            "or fewer threads, or lower grid.chunk or the size of the basis."
        )


def free_disk(folder: Path) -> tuple[Path, float]:
    """The nearest folder that exists, and the bytes that a run in `folder` may fill."""
    if is_remote(folder):
        return folder, math.inf
    existing = next(p for p in (folder.absolute(), *folder.absolute().parents) if p.is_dir())
    # What an interrupted run already wrote need not be found room for again.
    written = sum(f.stat().st_size for f in folder.glob("*.zarr*/**/*") if f.is_file())
    return existing, shutil.disk_usage(existing).free + written
