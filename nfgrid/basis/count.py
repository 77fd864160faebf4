"""The size of a polyad-truncated basis, without listing its functions."""

from collections.abc import Sequence

MAX_PMAX = 400
"""The highest polyad of any basis."""


def basis_size(weights: Sequence[int], pmax: int) -> int:
    """The number of tuples n of non-negative integers with Σ weights·n ≤ pmax."""
    if pmax < 0:
        return 0
    in_polyad = [1] + [0] * pmax
    for weight in weights:
        for polyad in range(weight, pmax + 1):
            in_polyad[polyad] += in_polyad[polyad - weight]
    return sum(in_polyad)


def pmax_for(weights: tuple[int, ...], size: float) -> int:
    """The smallest pmax whose basis has that many functions."""
    return next((p for p in range(MAX_PMAX) if basis_size(weights, p) >= size), MAX_PMAX)
