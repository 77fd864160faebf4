"""Choosing where a run computes: this process, a new local cluster, or an existing one."""

import contextlib
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from nfgrid.errors import InputError, RunError
from nfgrid.host.executor import Executor
from nfgrid.kernels.devices import TASKS_PER_GPU, resolve_device, visible_gpus, worker_environments
from nfgrid.runtime import limits
from nfgrid.runtime.local import LocalExecutor

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
_TIMEOUT = 4  # seconds for a scheduler to answer, and again for its first worker to join
_STARTUP = 300

_LOCAL_CLUSTER = {
    # dask's default makes malloc return every temporary array to the system, at great cost.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # The scheduler shares the workers' cores, so its housekeeping comes out of their time.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "400ms",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "30s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.scheduler.work-stealing-interval": "2s",
}


@contextlib.contextmanager
def connect(
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "auto",
    dashboard: str | None = None,
    *,
    memory_limit: int | str | None = None,
) -> Iterator[Executor]:
    """An executor for `workers` new processes, a `scheduler`'s cluster, or else this process.

    `dashboard` (HOST:PORT or PORT) and `memory_limit` (for each worker) apply to new processes.
    """
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers to start a cluster or --scheduler to join one, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    if workers is None and scheduler is None:
        with contextlib.closing(LocalExecutor(device=resolve_device(device))) as local:
            yield local
        return
    if workers is not None:
        device = resolve_device(device)
        opening = _start(workers, device, _dashboard_address(dashboard), memory_limit)
    else:
        opening = _join(str(scheduler))
    with opening as client:
        executor = as_executor(client, device)
        logging.getLogger("nfgrid").info("Dashboard: %s", client.dashboard_link)
        yield executor


def as_executor(client: "Client | Executor | None", device: str = "auto") -> Executor:
    """An executor as it is, one for a `distributed.Client`, or this process's for None."""
    if client is None:
        return LocalExecutor(device=resolve_device(device))
    if isinstance(client, Executor):
        return client
    from distributed import Client

    from nfgrid.runtime.remote import ClusterExecutor

    if not isinstance(client, Client):
        raise InputError(f"Expected a distributed.Client or None, not {type(client).__name__}.")
    answers = client.run(resolve_device, device, on_error="return").values()
    devices = {
        answer for answer in answers if not isinstance(answer, OSError)
    }  # a worker just lost
    for error in devices:
        if isinstance(error, ImportError):
            raise InputError(f"The workers cannot import nfgrid ({error}). Install it there.")
        if isinstance(error, Exception):
            raise error
    return ClusterExecutor(client, "gpu" if devices == {"gpu"} else "cpu")


def _dashboard_address(dashboard: str | None) -> str:
    host, _, port = (dashboard or "8787").rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16):
        raise InputError(f"The dashboard's address must be PORT or HOST:PORT, not {dashboard!r}.")
    return f"{host or _LOOPBACK}:{port}"


@contextlib.contextmanager
def _join(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    with contextlib.closing(client):
        with contextlib.suppress(TimeoutError):  # The executor reports a cluster without workers.
            client.wait_for_workers(1, timeout=_TIMEOUT)
        yield client


def _environment_restorer() -> Callable[[], None]:
    """dask hands settings to its workers through this process's own environment."""
    import dask

    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    before = {name: os.environ.get(name) for name in names}

    def restore() -> None:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    return restore


def _share_of_memory(workers: int) -> int:
    limit, least = limits.memory_limit(), limits.LEAST_MEMORY + limits.WORKER_MEMORY * workers
    if limit.size < least:
        raise InputError(
            f"The job does not fit. With --workers {workers} it needs at least "
            f"{limits.gigabytes(least)}, and {limit}. Start fewer workers, or none."
        )
    return int(limit.size // workers)


@contextlib.contextmanager
def _start(
    workers: int, device: str, dashboard: str, memory_limit: int | str | None
) -> Iterator["Client"]:
    import dask
    from distributed import Client, Nanny, Scheduler, SpecCluster

    gpus = visible_gpus() if device == "gpu" else []
    if gpus and workers > len(gpus):
        raise InputError(
            f"Each worker takes one GPU, and there are {len(gpus)}. "
            f"Use --workers {len(gpus)}, or --device cpu."
        )
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_CLUSTER))
        restore_environment = _environment_restorer()
        stack.callback(restore_environment)
        options = {
            "host": _LOOPBACK,
            "nthreads": TASKS_PER_GPU if gpus else 1,
            "memory_limit": memory_limit or _share_of_memory(workers),
            "dashboard": False,
            "dashboard_address": f"{_LOOPBACK}:0",
            "silence_logs": logging.CRITICAL,
        }
        nannies = {
            index: {"cls": Nanny, "options": options | {"env": environment}}
            for index, environment in enumerate(worker_environments(gpus, workers))
        }
        where = {"host": _LOOPBACK, "port": 0, "dashboard": True, "dashboard_address": dashboard}
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Port .* is already in use")
                scheduler = {"cls": Scheduler, "options": where}
                cluster = SpecCluster(scheduler=scheduler, silence_logs=logging.CRITICAL)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"Cannot start a cluster with a dashboard at {dashboard}: {error}"
            ) from None
        stack.enter_context(cluster)
        cluster.worker_spec.update(nannies)
        cluster.scale(workers)
        client = Client(cluster, set_as_default=False, direct_to_workers=True)
        stack.callback(client.close)
        try:
            client.wait_for_workers(workers, timeout=_STARTUP)
        except TimeoutError:
            raise RunError(
                "The workers did not start. A script that starts them must do so under "
                '`if __name__ == "__main__":`.'
            ) from None
        restore_environment()  # A BLAS that loads from now on must get all of its threads.
        yield client
