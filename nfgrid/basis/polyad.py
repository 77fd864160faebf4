"""The polyad, which is the simplest index set, and a basis over any index set."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nfgrid.basis.families import Domain, domains, functions
from nfgrid.basis.index_set import IndexSet, ranking


@dataclass(frozen=True)
class Polyad(IndexSet):
    """All products with Σ weight·n ≤ pmax."""

    weights: tuple[int, ...]
    pmax: int
    parities: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(self.pmax // weight + 1 for weight in self.weights)

    @property
    def quanta(self) -> np.ndarray:
        return _enumerate(self.weights, self.pmax)

    def at(self, pmax: int) -> "Polyad":
        return replace(self, pmax=pmax)


@lru_cache(maxsize=64)
def _enumerate(weights: tuple[int, ...], pmax: int) -> np.ndarray:
    quanta = np.zeros((1, len(weights)), int)
    for axis, weight in enumerate(weights):
        steps = np.arange(0, pmax + 1, weight)[:, None]
        degree, inner = np.nonzero(steps + quanta @ np.array(weights) <= pmax)
        quanta = quanta[inner]
        quanta[:, axis] = degree
    return quanta[ranking(quanta, weights)]


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of functions of the given families, or of combinations of their functions.

    `polyad` says which products: it is a `Polyad`, or any other `IndexSet`.
    In a contracted basis, `contraction` holds for each axis the coefficients (primitive, n).
    """

    families: tuple[str, ...]
    polyad: IndexSet
    contraction: tuple[np.ndarray, ...] | None = None

    @property
    def domains(self) -> tuple[Domain, ...]:
        return domains(self.families)

    @property
    def primitives(self) -> tuple[int, ...]:
        """How many functions of its family each axis uses."""
        if self.contraction is None:
            return self.polyad.counts
        return tuple(len(coefficients) for coefficients in self.contraction)

    @property
    def contracted(self) -> np.ndarray:
        """Which axes have combinations of their family's functions."""
        tables = self.contraction or [np.eye(1)] * len(self.families)
        return np.array([not np.array_equal(x, np.eye(len(x))) for x in tables])

    def table(self, axis: int, q: np.ndarray) -> np.ndarray:
        """Values and derivatives of one axis's functions, (2, n, points)."""
        table = np.array(functions(self.families[axis], self.primitives[axis], q))
        if self.contraction is None:
            return table
        return self.contraction[axis][:, : self.polyad.counts[axis]].T @ table

    def at(self, pmax: int) -> "Basis":
        return replace(self, polyad=self.polyad.at(pmax))
