"""Runs a JAX function of one point, or its reverse derivative, over many points.

A pointwise function is a hashable `f(shared, *inputs) -> outputs`. `shared` is one vector for all
points; inputs and outputs are small float arrays. Between calls the points stay *packed*, with the
shape (groups, ..., width), so that each instruction treats `width` of them.

XLA runs such functions on GPUs, and is the reference. On a CPU it is several times slower than the
same jaxpr unrolled into SIMD instructions, which is what the native engine does.
"""

import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from nfgrid.kernels.assembly import Port, write_kernel
from nfgrid.kernels.cache import description, entry_name, keep, recall
from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.lapack import calls_lapack
from nfgrid.kernels.lowering import Lowering
from nfgrid.kernels.native import MachineCode, machine_name, vector_width
from nfgrid.kernels.scalars import Program, Unsupported

Packed = Any
Pointwise = Callable[..., tuple[Any, ...]]
Shapes = tuple[tuple[int, ...], ...]

NOTHING = np.zeros(1)
"""The shared vector of a function that needs none."""


@dataclass(frozen=True)
class _Pullback:
    """(shared, *inputs, *cotangents) -> (gradient of shared, *cotangents of inputs)."""

    function: Pointwise
    inputs: int

    def __call__(self, shared: Any, *arrays: Any) -> tuple[Any, ...]:
        _, pull = jax.vjp(self.function, shared, *arrays[: self.inputs])
        return pull(arrays[self.inputs :])


def _traced(function: Pointwise, shapes: Shapes) -> tuple[MachineCode, Shapes]:
    """The function's machine code, and the shapes of its outputs."""
    program = Program()
    inputs = []
    for port, shape in enumerate(shapes):
        scalars = [program.apply("input", port, i) for i in range(int(np.prod(shape)))]
        inputs.append(np.array(scalars, dtype=object).reshape(shape))
    trace = jax.make_jaxpr(function)
    with jax.enable_x64():
        traced = trace(*(jax.ShapeDtypeStruct(s, float) for s in shapes))
        results = Lowering(program).evaluate(traced, inputs)
    ports = [Port(x.size, n == 0) for n, x in enumerate(inputs)]
    summed = isinstance(function, _Pullback)
    ports += [Port(x.size, n == 0 and summed) for n, x in enumerate(results)]
    outputs = [
        (port, index, value)
        for port, result in enumerate(results, len(inputs))
        for index, value in enumerate(result.flat)
    ]
    code = MachineCode.of(write_kernel(program, ports, outputs, vector_width()))
    return code, tuple(x.shape for x in results)


def _remembered(function: Pointwise, shapes: Shapes) -> tuple[MachineCode, Shapes]:
    """As `_traced`, but with no tracing if an earlier run met the same function."""
    if (text := description(function)) is None:
        return _traced(function, shapes)
    entry = entry_name(f"{machine_name()} {shapes} {text}", ".trace")
    if (noted := recall(entry)) is not None:
        name, outputs = json.loads(noted)
        if (content := recall(name)) is not None:
            return MachineCode(name, content), outputs
    code, outputs = _traced(function, shapes)
    keep(entry, json.dumps([code.name, outputs]).encode())
    return code, outputs


class _NativeKernel:
    def __init__(self, function: Pointwise, shapes: Shapes) -> None:
        self.width = vector_width()
        self.summed = isinstance(function, _Pullback)
        self.code, self.shapes = _remembered(function, shapes)

    def __call__(self, shared: np.ndarray, *inputs: Packed) -> tuple[Packed, ...]:
        groups = len(inputs[0])
        if any(len(x) != groups or x.shape[-1] != self.width for x in inputs) or not groups:
            raise ValueError("the inputs were not packed for the same points")
        lanes = _aligned((len(shared), self.width))
        lanes[:] = shared[:, None]
        sizes = [1 if self.summed and n == 0 else groups for n in range(len(self.shapes))]
        outputs = [_aligned((n, *s, self.width)) for n, s in zip(sizes, self.shapes, strict=True)]
        if self.summed:
            outputs[0][:] = 0
        self.code(groups, [lanes, *(np.ascontiguousarray(x, float) for x in inputs), *outputs])
        return (outputs[0][0].sum(-1), *outputs[1:]) if self.summed else tuple(outputs)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array on a cache-line boundary: vectors that straddle lines load at half speed."""
    size = 1
    for n in shape:
        size *= n
    buffer = np.empty(size + 8)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)


def _over_groups(function: Pointwise, shared: Any, *inputs: Any) -> tuple[Any, ...]:
    def together(group: tuple[Any, ...]) -> tuple[Any, ...]:
        return jax.vmap(partial(function, shared), in_axes=-1, out_axes=-1)(*group)

    def singly(group: tuple[Any, ...]) -> tuple[Any, ...]:
        points = [jnp.moveaxis(x, -1, 0) for x in group]
        results = jax.lax.map(lambda point: function(shared, *point), points)
        return tuple(jnp.moveaxis(y, 0, -1) for y in results)

    pullback = isinstance(function, _Pullback)
    point = (jax.ShapeDtypeStruct(x.shape[1:-1], x.dtype) for x in inputs)
    outputs = jax.lax.map(singly if calls_lapack(function, shared, *point) else together, inputs)
    return (outputs[0].sum((0, -1)), *outputs[1:]) if pullback else outputs


@cache
def _jitted() -> Pointwise:
    return jax.jit(_over_groups, static_argnums=0)


def _xla_kernel(function: Pointwise, shared: np.ndarray, *inputs: Packed) -> tuple[Packed, ...]:
    with jax.enable_x64():
        return _jitted()(function, shared, *inputs)


def _fallback(function: Pointwise, shared: np.ndarray, *inputs: Packed) -> tuple[Packed, ...]:
    """XLA behind the native engine's packing, for a function with no straight-line form."""
    summed, narrow = isinstance(function, _Pullback), Engine(True, vector_width(), 0)
    live = function.inputs if isinstance(function, _Pullback) else len(inputs)
    count, wide = len(inputs[0]) * narrow.width, Engine(False, 512, 0)
    arrays = [wide.pack(narrow.unpack(x, count), n >= live) for n, x in enumerate(inputs)]
    groups = [
        _xla_kernel(function, shared, *(x[g : g + 1] for x in arrays))
        for g in range(len(arrays[0]))
    ]
    return tuple(
        np.sum(parts, axis=0)
        if summed and n == 0
        else narrow.pack(wide.unpack(np.concatenate(parts), count))
        for n, parts in enumerate(zip(*groups, strict=True))
    )


_KERNELS: dict[tuple[Pointwise, Shapes], Pointwise] = {}
_BUILDING = threading.RLock()


def _native_kernel(function: Pointwise, shapes: Shapes) -> Pointwise:
    key = (function, shapes)
    if (kernel := _KERNELS.get(key)) is not None:
        return kernel
    with _BUILDING:
        if key not in _KERNELS:
            try:
                _KERNELS[key] = _NativeKernel(function, shapes)
            except Unsupported as reason:
                logging.getLogger("nfgrid").info(
                    "A kernel runs through XLA, more slowly: %s.", reason
                )
                _KERNELS[key] = partial(_fallback, function)
        return _KERNELS[key]


@dataclass(frozen=True)
class Engine:
    """Packs points and runs pointwise functions on them, best `piece` points at a time."""

    native: bool
    width: int
    piece: int

    def pack(self, array: np.ndarray, cotangent: bool = False) -> Packed:
        """Packs (points, ...). The last group is filled with its last point, or with zeros."""
        groups = -(-len(array) // self.width)
        if missing := groups * self.width - len(array):
            filler = np.zeros_like(array[-1:]) if cotangent else array[-1:]
            array = np.concatenate([array, np.repeat(filler, missing, axis=0)])
        packed = _aligned((groups, *array.shape[1:], self.width))
        packed[:] = np.moveaxis(array.reshape(groups, self.width, *array.shape[1:]), 1, -1)
        return packed

    def unpack(self, packed: Packed, points: int) -> Any:
        """The NumPy array (points, ...)."""
        return np.moveaxis(np.asarray(packed), -1, 1).reshape(-1, *packed.shape[1:-1])[:points]

    def run(self, function: Pointwise, shared: np.ndarray, *inputs: Packed) -> tuple[Packed, ...]:
        if not self.native:
            return _xla_kernel(function, shared, *inputs)
        shapes = (shared.shape, *(x.shape[1:-1] for x in inputs))
        return _native_kernel(function, shapes)(shared, *inputs)

    def pull(
        self,
        function: Pointwise,
        shared: np.ndarray,
        inputs: Sequence[Packed],
        cotangents: Sequence[Packed],
    ) -> tuple[Packed, ...]:
        """The gradient of `shared`, summed over the points, and the inputs' cotangents."""
        total, *rest = self.run(_Pullback(function, len(inputs)), shared, *inputs, *cotangents)
        return np.asarray(total), *rest

    def apply(self, function: Pointwise, shared: np.ndarray, *arrays: np.ndarray) -> list[Any]:
        """`run` on plain arrays (points, ...)."""
        outputs = self.run(function, shared, *(self.pack(np.asarray(x, float)) for x in arrays))
        return [self.unpack(x, len(arrays[0])) for x in outputs]


@cache
def engine_for(device: str = "cpu") -> Engine:
    """The engine of a device. NFGRID_ENGINE=xla chooses XLA on a CPU too."""
    if device == "gpu":
        return Engine(native=False, width=16384, piece=16384)
    if os.environ.get("NFGRID_ENGINE") == "xla" or sys.platform == "win32":
        return Engine(native=False, width=128, piece=128)
    return Engine(native=True, width=vector_width(), piece=2048)
