"""How much memory there is for the client and for each task."""

from pathlib import Path

import psutil

from nfgrid.host.executor import Capacity


def machine_memory() -> float:
    """Within a container's or a batch job's limit where there is one."""
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(psutil.virtual_memory().total, int(text) if text.isdecimal() else float("inf"))


def of_threads(count: int) -> Capacity:
    memory = machine_memory()
    return Capacity(memory, count, memory / count)


def of_workers(workers: list[dict]) -> Capacity:
    """From the scheduler's records. A worker with no limit is taken to have a machine like this."""
    memory = machine_memory()
    here = {entry.address for entries in psutil.net_if_addrs().values() for entry in entries}
    local = sum(worker["nthreads"] for worker in workers if worker["host"] in here)
    shares = ((worker["memory_limit"] or memory) / worker["nthreads"] for worker in workers)
    return Capacity(memory, local, min([memory / max(local, 1), *shares]))
