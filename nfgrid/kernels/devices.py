"""Finding GPUs, dealing chunks to them, and sums that stay on them."""

import contextlib
import ctypes
import importlib.util
import itertools
import logging
import operator
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.kernels.deferred import jax

#: Tasks in flight on each GPU: one loads its chunk while the other computes.
TASKS_PER_GPU = 2

# The CUDA driver is asked in a child, because starting it here would fix this process's
# view of the devices. Its count honours CUDA_VISIBLE_DEVICES and a batch job's cgroup.
_COUNT_GPUS = """
import ctypes
cuda, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int(0)
print(0 if cuda.cuInit(0) or cuda.cuDeviceGetCount(ctypes.byref(count)) else count.value)
"""


def _gpu_count() -> int:
    try:
        ctypes.CDLL("libcuda.so.1")
        command = [sys.executable, "-I", "-c", _COUNT_GPUS]
        return int(subprocess.run(command, capture_output=True, check=True, timeout=60).stdout)
    except (OSError, ValueError, subprocess.SubprocessError):
        return 0


def visible_gpus() -> list[str]:
    """The GPUs that this process may use, as CUDA_VISIBLE_DEVICES names them."""
    count = _gpu_count()
    if listed := os.environ.get("CUDA_VISIBLE_DEVICES"):
        return [name.strip() for name in listed.split(",")][:count]
    return [str(index) for index in range(count)]


def _has_gpu_libraries() -> bool:
    find = importlib.util.find_spec
    return bool(find("jax_cuda12_plugin") or find("jax_cuda13_plugin"))


def resolve_device(device: str) -> str:
    """Turn "auto", "cpu" or "gpu" into "cpu" or "gpu" for this machine, without importing JAX."""
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"Unknown device {device!r}: choose auto, cpu or gpu.")
    if device == "cpu":
        return "cpu"
    if not visible_gpus():
        if device == "gpu":
            raise InputError(
                "--device gpu needs an NVIDIA GPU, and none is visible. "
                "Check nvidia-smi and CUDA_VISIBLE_DEVICES, or use --device cpu."
            )
        return "cpu"
    if not _has_gpu_libraries():
        advice = "install nfgrid with the extra cuda12 or cuda13, to match the driver"
        if device == "gpu":
            raise InputError(f"--device gpu needs JAX's CUDA plugin: {advice}.")
        logging.getLogger("nfgrid").info("Running on the CPU. To use the GPU, %s.", advice)
        return "cpu"
    return "gpu"


def worker_environments(gpus: Sequence[str], workers: int) -> list[dict[str, str]]:
    """The environment of each worker process: one GPU each, or none where `gpus` is empty."""
    threads = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC")
    common = dict.fromkeys(threads, "1")
    if not gpus:
        return [common | {"JAX_PLATFORMS": "cpu"} for _ in range(workers)]
    common |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "JAX_PLATFORMS": "cuda,cpu"}
    return [common | {"CUDA_VISIBLE_DEVICES": deal(gpus, index)} for index in range(workers)]


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, beside that of the CPU kernels, unless it has a place."""
    from nfgrid.kernels.cache import cache_folder

    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError):  # the cache only saves time
            folder = cache_folder() / "xla"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def jax_devices(device: str) -> list[Any]:
    """The JAX devices to deal chunks to; none where JAX's default is the right one."""
    if device == "cpu" and not _has_gpu_libraries():
        return []
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if device == "gpu":
        keep_compiled_code()
    try:
        return list(jax.local_devices(backend=device))
    except RuntimeError as error:
        raise InputError(f"JAX cannot use the {device}: {error}. Try --device cpu.") from error


def claim_gpus(gpus: Sequence[str], wanted: int) -> dict[int, socket.socket]:
    """Those of the GPUs that the fewest of this job's workers on this machine have claimed.

    A claim is a name among Linux's abstract sockets, which ends with its process. None listens.
    """
    job = f"{os.getuid()}-{os.environ.get('SLURM_JOB_ID', '')}"
    claims: dict[int, socket.socket] = {}
    for turn, index in itertools.product(range(256), range(len(gpus))):
        if len(claims) < wanted and index not in claims:
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0nfgrid-{job}-{gpus[index]}-{turn}")
                claims[index] = claim
            except OSError:
                claim.close()
    return claims


_WORKER: dict[str, tuple[list[Any], object]] = {}
_CHOOSING = threading.Lock()


def worker_devices(device: str, threads: int) -> list[Any]:
    """The devices of this worker process. Of several GPUs, it takes one for every two threads."""
    with _CHOOSING:
        if device not in _WORKER:
            gpus = visible_gpus() if device == "gpu" else []
            claims = claim_gpus(gpus, max(threads // TASKS_PER_GPU, 1)) if len(gpus) > 1 else {}
            if claims:
                os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(gpus[index] for index in claims)
            found = jax_devices(device)
            if len(found) > len(claims) > 0:  # JAX had already started, and sees them all
                found = [found[index] for index in claims]
            _WORKER[device] = found, claims
        return _WORKER[device][0]


def deal(places: Sequence[Any], index: int) -> Any:
    """The device or worker whose turn chunk `index` is, or None where there is no choice."""
    return places[index % len(places)] if places else None


def on_device(device: Any) -> contextlib.AbstractContextManager[Any]:
    """Make a JAX device this thread's default."""
    if device is None:
        return contextlib.nullcontext()
    return jax.default_device(device)


def _added(first: Any, second: Any) -> Any:
    return jax.tree.map(operator.add, first, second)


class Resident:
    """A sum of arrays, or of tuples of them, whose `parts` stay on their devices until the end."""

    def __init__(self, parts: dict[Any, Any]) -> None:
        self.parts = parts

    def __add__(self, other: "Resident") -> "Resident":
        parts = self.parts | other.parts
        with jax.enable_x64():
            for device in self.parts.keys() & other.parts.keys():
                parts[device] = jax.jit(_added)(self.parts[device], other.parts[device])
        return Resident(parts)

    def download(self) -> Any:
        return jax.tree.map(lambda *x: np.sum(x, axis=0), *jax.device_get([*self.parts.values()]))

    def __reduce__(self) -> tuple[Any, ...]:
        # It travels as NumPy arrays: JAX's own would arrive in single precision.
        return to_host, (self.download(),)


def to_host(value: Any) -> Any:
    return value.download() if isinstance(value, Resident) else value
