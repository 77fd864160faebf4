"""An operator as a sum of products of raising and lowering operators."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy.special import factorial


@cache
def _multipliers(axes: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**64, size=axes, dtype=np.uint64)


def keys_of(quanta: np.ndarray) -> np.ndarray:
    """A 64-bit name for each row of quanta. The key of a sum is the sum of the keys."""
    keys = np.zeros(len(quanta), np.uint64)
    for column, multiplier in zip(quanta.T, _multipliers(quanta.shape[1]), strict=True):
        keys += column.astype(np.uint64) * multiplier
    return keys


class Lowerings(NamedTuple):
    """Each distinct product of lowering operators, with its terms from `first[k]` on."""

    quanta: np.ndarray
    keys: np.ndarray
    first: np.ndarray
    diagonal: np.ndarray
    """The coefficient of the term that raises just what it lowers."""


class Raisings(NamedTuple):
    """The terms off the diagonal, by their lowering and then by falling size.

    A term raises `axes[term]`, each once for every time that it is listed, up to the first −1.
    """

    keys: np.ndarray
    axes: np.ndarray
    coefficients: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True, eq=False)
class Terms:
    """The real symmetric operator Σ coefficient · Π (aᵢ†)^raisedᵢ Π aᵢ^loweredᵢ, in cm⁻¹.

    `raised` and `lowered` are (terms, axes). A term and its transpose must both be listed, and
    repeated rows add up.
    """

    raised: np.ndarray
    lowered: np.ndarray
    coefficients: np.ndarray

    @property
    def axes(self) -> int:
        return self.raised.shape[1]

    @cached_property
    def multipliers(self) -> np.ndarray:
        """The key of one quantum on each axis."""
        return _multipliers(self.axes)

    @cached_property
    def tables(self) -> tuple[Lowerings, Raisings]:
        """The terms in the order in which the loops read them."""
        up, down = keys_of(self.raised), keys_of(self.lowered)
        keys, example, group = np.unique(down, return_index=True, return_inverse=True)
        diagonal = np.bincount(group, self.coefficients * (up == down), len(keys))
        sizes, roots = np.abs(self.coefficients), np.sqrt(factorial(range(self.raised.max() + 1)))
        for column in self.raised.T:
            sizes = sizes * roots[column]
        order = np.lexsort((-sizes, group))
        order = order[((up != down) & (sizes > 0))[order]]
        first = np.searchsorted(group[order], np.arange(len(keys) + 1))
        raised = self.raised[order].astype(np.int16)
        degrees, (rows, columns) = raised.sum(axis=1), np.nonzero(raised)
        axes = np.full((len(order), degrees.max(initial=0) + 1), -1, np.int16)
        axes[np.arange(axes.shape[1]) < degrees[:, None]] = columns.repeat(raised[rows, columns])
        return (
            Lowerings(np.ascontiguousarray(self.lowered[example], np.int16), keys, first, diagonal),
            Raisings(up[order], axes, self.coefficients[order].astype(float), sizes[order]),
        )

    @cached_property
    def pair_diagonal(self) -> tuple[float, np.ndarray]:
        """The diagonal terms of at most two axes: the constant, and a table [i, j, p, q].

        It holds the coefficient of (aᵢ†)^p aᵢ^p (aⱼ†)^q aⱼ^q for i < j, or for i = j and q = 0.
        """
        lowerings = self.tables[0]
        used = (lowerings.diagonal != 0) & (np.count_nonzero(lowerings.quanta, axis=1) <= 2)
        top = lowerings.quanta[used].sum(axis=1).max(initial=1) + 1
        table, constant = np.zeros((self.axes, self.axes, top, top)), 0.0
        for row, value in zip(lowerings.quanta[used], lowerings.diagonal[used], strict=True):
            if not row.any():
                constant = float(value)
                continue
            i, j = np.flatnonzero(row)[[0, -1]]
            table[i, j, row[i], row[j] * (i != j)] = value
        return constant, table

    @property
    def spacings(self) -> np.ndarray:
        """The energy of the first quantum on each axis, to first order."""
        return np.diagonal(self.pair_diagonal[1][:, :, 1, 0])


@cache
def power_of_q(power: int) -> list[tuple[int, int, float]]:
    """q^power with q = (a + a†)/√2, as (raised, lowered, coefficient), by Wick's theorem."""
    return [
        (up, left - up, comb(power, left) * pairings * comb(left, up) / 2 ** (power / 2))
        for left in range(power, -1, -2)
        for pairings in [prod(range(power - left - 1, 0, -2))]
        for up in range(left + 1)
    ]
