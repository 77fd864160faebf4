"""Keeps batches of matrices away from XLA's LAPACK calls, where they can deadlock.

On a CPU, jaxlib 0.10 splits a batch over XLA's thread pool, and waits for the parts on a thread of
that same pool. Once every thread waits so, none is left to do the work. One matrix is never split.
"""

from collections.abc import Callable
from typing import Any

from nfgrid.kernels.deferred import jax


def calls_lapack(function: Callable[..., Any], *arrays: Any) -> bool:
    """Whether `function` does so for arguments of these shapes and types, on the default device."""
    shapes = (jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays)
    return "@lapack_" in jax.jit(function).lower(*shapes).as_text()


def jit_batched(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """`jax.jit` of a function of (points, ...), fed one point at a time if it calls LAPACK."""

    def guarded(points: Any) -> Any:
        if len(points) > 1 and calls_lapack(function, points):
            return jax.lax.map(lambda point: function(point[None])[0], points)
        return function(points)

    return jax.jit(guarded)
