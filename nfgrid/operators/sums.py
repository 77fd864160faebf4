"""Chooses between two ways to sum over a chunk: arrays in any namespace, or compiled loops."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from nfgrid.basis.index_set import IndexSet
from nfgrid.operators import contraction, fields, product

_MANY_FUNCTIONS = 1000


class Sums(NamedTuple):
    shifted_form: Callable[..., Any]
    contract: Callable[..., Any]
    density: Callable[..., Any]
    apply: Callable[..., Any]
    expectations: Callable[..., Any]


BY_ARRAYS = Sums(
    fields.shifted_form,
    contraction.contract,
    contraction.density,
    product.apply,
    product.expectations,
)


@cache
def by_loops() -> Sums:
    from nfgrid.operators.cpu import contraction, form, product

    return Sums(
        form.shifted_form,
        contraction.contract,
        contraction.density,
        product.apply,
        product.expectations,
    )


def sums_for(array: Any, axes: int, basis: IndexSet | None = None) -> Sums:
    """Loops take half a second to load, which a small triatomic would not win back."""
    large = axes > 3 or (basis is not None and basis.size > _MANY_FUNCTIONS)
    return by_loops() if large and isinstance(array, np.ndarray) else BY_ARRAYS
