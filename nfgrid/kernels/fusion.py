"""All the work on a chunk as one compiled call on a device: one upload, one launch, no download.

The work is traced once. Its constant tables become arguments that stay on the device, because as
parts of the program they would be compiled with it.
"""

import dataclasses
import functools
import hashlib
import math
import threading
import uuid
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.devices import TASKS_PER_GPU, Resident

Layout = tuple[tuple[tuple[int, ...], str], ...]
"""The shape and type of each of some arrays."""


def content_key(value: Any) -> Hashable:
    """Equal for equal contents, also of arrays, and in another process."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, slice):
        return slice, value.start, value.stop, value.step
    if isinstance(value, functools.partial):
        return content_key((value.func, value.args, value.keywords))
    if isinstance(value, tuple | list | dict):
        return tuple(map(content_key, value.items() if isinstance(value, dict) else value))
    if dataclasses.is_dataclass(value) and type(value).__hash__ in (None, object.__hash__):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value).__module__, type(value).__qualname__, content_key(parts)
    return value


def layout_of(arrays: Sequence[np.ndarray]) -> Layout:
    return tuple((array.shape, array.dtype.str) for array in arrays)


def current_device() -> Any:
    return jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]


def free_memory(device: Any) -> float:
    """Bytes, or infinity for a device that does not say."""
    told = device.memory_stats() or {}
    return told.get("bytes_limit", math.inf) - told.get("bytes_in_use", 0)


_UPLOADED: dict[Any, tuple[str, list[Any]]] = {}
_UPLOADING = threading.Lock()


class PassArrays:
    """Arrays that every chunk of one pass needs. Each device gets them once."""

    def __init__(self, *arrays: np.ndarray) -> None:
        self.arrays, self._token = arrays, uuid.uuid4().hex

    def on(self, device: Any) -> list[Any]:
        with _UPLOADING:
            if self.arrays and _UPLOADED.get(device, ("",))[0] != self._token:
                _UPLOADED[device] = self._token, jax.device_put(list(self.arrays), device)
            return _UPLOADED[device][1] if self.arrays else []


class FusedCall:
    """`function(a chunk's arrays, the pass's arrays)`, compiled for these layouts."""

    def __init__(self, function: Callable[..., Any], chunk: Layout, common: Layout) -> None:
        cuts = np.cumsum([0, *(math.prod(shape) for shape, _ in chunk)]).tolist()

        def unpacked(buffer: Any, *arrays: Any) -> Any:
            parts = zip(jnp.split(buffer, cuts[1:-1]), chunk, strict=True)
            return function([x.reshape(shape).astype(kind) for x, (shape, kind) in parts], arrays)

        self._inputs = [jax.ShapeDtypeStruct(*one) for one in (((cuts[-1],), "f8"), *common)]
        with jax.enable_x64():
            self._traced, result = jax.make_jaxpr(unpacked, return_shape=True)(*self._inputs)
        self._structure = jax.tree.structure(result)
        self._compiled: dict[Any, Any] = {}
        self._tables: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def _executable(self, device: Any) -> Any:
        with self._lock, jax.enable_x64(), jax.default_device(device):
            if device not in self._compiled:
                evaluate = jax.jit(functools.partial(jax.core.eval_jaxpr, self._traced.jaxpr))
                tables = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in self._traced.consts]
                self._compiled[device] = evaluate.lower(tables, *self._inputs).compile()
            return self._compiled[device]

    def excess(self, device: Any) -> float:
        """How many times the device's free memory its tasks would take together."""
        size = self._executable(device).memory_analysis()
        # Results also wait in line, and the running sum has an old and a new copy.
        task = size.temp_size_in_bytes + size.argument_size_in_bytes + 3 * size.output_size_in_bytes
        return TASKS_PER_GPU * task / max(free_memory(device), 1)

    def __call__(self, chunk: Sequence[np.ndarray], common: PassArrays, device: Any) -> Resident:
        executable = self._executable(device)
        buffer = np.concatenate([array.ravel() for array in chunk], dtype=float)
        with jax.enable_x64():
            with self._lock:
                if device not in self._tables:
                    tables = [np.asarray(table) for table in self._traced.consts]
                    self._tables[device] = jax.device_put(tables, device)
            inputs = jax.device_put(buffer, device), *common.on(device)
            # Waiting here keeps chunks from piling up. Another task loads the next meanwhile.
            results = jax.block_until_ready(executable(self._tables[device], *inputs))
        return Resident({device: jax.tree.unflatten(self._structure, results)})
