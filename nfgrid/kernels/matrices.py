"""Inverses of tiny matrices for pointwise functions: unrolled, with closed-form derivatives."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


@jax.custom_jvp
def definite_inverse(matrix: Any) -> Any:
    """Gauss–Jordan elimination. A positive definite symmetric part makes pivoting needless."""
    for k, pivot in enumerate(np.eye(len(matrix), dtype=bool)):
        row = jnp.where(pivot, 1.0, matrix[k]) / matrix[k, k]
        others = jnp.where(pivot, 0.0, matrix) - jnp.outer(matrix[:, k], row)
        matrix = jnp.where(pivot[:, None], row, others)
    return matrix


@jax.custom_jvp
def inverse(matrix: Any) -> Any:
    """Any invertible matrix, through the normal equations of its rows scaled to unit length."""
    scale = jax.lax.rsqrt((matrix * matrix).sum(axis=1))
    unit = matrix * scale[:, None]
    return definite_inverse(unit.T @ unit) @ unit.T * scale


def _derivative(function: Any) -> Any:
    def rule(primals: Any, tangents: Any) -> tuple[Any, Any]:
        result = function(*primals)
        return result, -result @ tangents[0] @ result

    return rule


definite_inverse.defjvp(_derivative(definite_inverse))
inverse.defjvp(_derivative(inverse))
