"""The memory and the CPUs that this process is granted, which may be less than the machine has."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from nfgrid.errors import InputError

LEAST_MEMORY = 0.6e9
"""Bytes that Python, JAX and the kernels take before any work."""
WORKER_MEMORY = 0.4e9
"""The same for a worker, which draws no figures and surveys no surface."""

_PROC = Path("/proc/self")
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC")

# What a `ulimit` counts though it is never touched: libraries, and each CPU's stacks and buffers.
_RESERVED = {"RLIMIT_AS": ("ulimit -v", 0.8e9, 0.25e9), "RLIMIT_DATA": ("ulimit -d", 0, 0.12e9)}


class MemoryLimit(NamedTuple):
    """The bytes that a run may use, and what sets that limit."""

    size: float
    origin: str

    def __str__(self) -> str:
        return f"{self.origin} {gigabytes(self.size) if self.size > 0 else 'nothing'} of memory"


def gigabytes(size: float) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 2**30 else f"{max(size / 2**20, 1):.0f} MiB"


def _control_groups(controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it, in both versions. The limits of each apply."""
    try:
        groups = [line.split(":", 2) for line in (_PROC / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (_PROC / "mountinfo").read_text().splitlines()]
    except (OSError, ValueError):
        return
    for _, _, _, root, top, *_, kind, _, options in mounts:
        for _, controllers, group in groups:
            ours = controller in set(controllers.split(",")) & set(options.split(","))
            if (kind == "cgroup" and ours) or (kind == "cgroup2" and not controllers):
                # A container sees its own part of the tree, mounted as if it were the whole.
                inner = Path(group).relative_to(root) if Path(group).is_relative_to(root) else ""
                yield from (Path(top, path) for path in (inner, *Path(inner).parents))


def _numbers(*files: Path) -> list[int]:
    """The positive numbers in the files; none if one is absent or says that there is no limit."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for file in files for word in file.read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def available_cpus() -> int:
    """The CPUs that this process may use: by its affinity, any quota, and any SLURM job."""
    pinned = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if pinned else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        older = (group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota := _numbers(group / "cpu.max") or _numbers(*older)) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return min(*counts, _slurm("CPUS_ON_NODE") or counts[0])


def memory_limit() -> MemoryLimit:
    """The tightest of the machine's memory, the cgroups, a SLURM job's request and `ulimit`."""
    limits = [MemoryLimit(psutil.virtual_memory().total, "this machine has")]
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            origin = "the cgroup of this job or container allows"
            limits += [MemoryLimit(size, origin) for size in _numbers(group / name)]
    if asked := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"):
        limits.append(MemoryLimit(asked * 2**20, "this SLURM job asked for"))
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for name, (command, fixed, per_cpu) in _RESERVED.items():
            size = resource.getrlimit(getattr(resource, name))[0]
            if size != resource.RLIM_INFINITY:
                origin = f"`{command}`, at {gigabytes(size)}, leaves"
                limits.append(MemoryLimit(size - fixed - per_cpu * available_cpus(), origin))
    return min(limits)


def respect_limits() -> None:
    """Sizes the libraries' threads, or refuses to go on. Call it before NumPy or JAX is loaded.

    Without room even to load them, they would abort or hang, and say nothing useful.
    """
    if (limit := memory_limit()).size < LEAST_MEMORY:
        raise InputError(
            f"The job does not fit. Any run needs {gigabytes(LEAST_MEMORY)}, and {limit}. "
            "Raise that limit."
        )
    if (cpus := available_cpus()) < (os.cpu_count() or 1):
        for name in _THREADS:
            if not (os.environ.get(name, "").isdecimal() and int(os.environ[name]) <= cpus):
                os.environ[name] = str(cpus)
