"""Inverses of tiny matrices for pointwise functions: unrolled, with closed-form derivatives."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from nfgrid.kernels.deferred import jax, jnp


def _inverting(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Gives `function` the derivative of an inverse, −A⁻¹ dA A⁻¹."""

    @wraps(function)
    def invert(matrix: Any) -> Any:
        custom = jax.custom_jvp(function)

        @custom.defjvp
        def rule(primals: Any, tangents: Any) -> tuple[Any, Any]:
            result = custom(*primals)
            return result, -result @ tangents[0] @ result

        return custom(matrix)

    return invert


@_inverting
def definite_inverse(matrix: Any) -> Any:
    """Gauss–Jordan elimination. A positive definite symmetric part makes pivoting needless."""
    for k, pivot in enumerate(np.eye(len(matrix), dtype=bool)):
        row = jnp.where(pivot, 1.0, matrix[k]) / matrix[k, k]
        others = jnp.where(pivot, 0.0, matrix) - jnp.outer(matrix[:, k], row)
        matrix = jnp.where(pivot[:, None], row, others)
    return matrix


@_inverting
def inverse(matrix: Any) -> Any:
    """Any invertible matrix, through the normal equations of its rows scaled to unit length."""
    scale = jax.lax.rsqrt((matrix * matrix).sum(axis=1))
    unit = matrix * scale[:, None]
    return definite_inverse(unit.T @ unit) @ unit.T * scale
