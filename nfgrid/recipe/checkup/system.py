"""What a maintainer needs to know of an installation. It names no user, host or credential."""

import platform
from collections import Counter
from functools import partial
from importlib import metadata
from typing import Any

from nfgrid.host.executor import Executor
from nfgrid.kernels.devices import visible_gpus
from nfgrid.kernels.engine import engine_for
from nfgrid.kernels.fusion import current_device, free_memory
from nfgrid.runtime.limits import available_cpus, gigabytes, memory_limit

_PACKAGES = ("nfgrid", "numpy", "scipy", "jax", "llvmlite", "distributed", "xarray", "zarr")
_OPTIONAL = ("jax-cuda12-plugin", "jax-cuda13-plugin", "s3fs")


def _versions() -> str:
    found = []
    for package in (*_PACKAGES, *_OPTIONAL):
        try:
            found.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            found += [f"{package} absent"] * (package in _PACKAGES)
    return ", ".join(found)


def this_machine() -> list[str]:
    engine = engine_for()
    kernels = f"native, {engine.width} points at a time" if engine.native else "XLA"
    return [
        f"System: {platform.platform()}, Python {platform.python_version()}",
        f"Packages: {_versions()}",
        f"Limits: {available_cpus()} CPUs; {memory_limit()}",
        f"CPU kernels: {kernels}. GPUs visible: {len(visible_gpus())}",
    ]


def _seat(gpu: bool, _: Any) -> tuple[str, str]:
    if not gpu:
        return _versions(), f"{platform.machine()} CPU"
    device = current_device()
    free = free_memory(device)
    room = f", {gigabytes(free)} free" if free < float("inf") else ""
    return _versions(), f"{device.device_kind} ({device.client.platform_version}){room}"


def tasks_of(executor: Executor) -> list[str]:
    """Where the tasks run, and the packages there if they are not this process's."""
    step = ("check", partial(_seat, executor.device == "gpu"))
    seats = executor.map([step], range(executor.slots))
    lines = [f"{count} tasks on {kind}" for kind, count in Counter(k for _, k in seats).items()]
    return lines + [f"workers have {v}" for v in {v for v, _ in seats} - {_versions()}]
