"""Which products of one-dimensional functions a basis keeps, and in what order."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from nfgrid.basis.families import functions


@dataclass(frozen=True)
class Polyad:
    """The products with Σ weight·n ≤ pmax, sorted by that sum, so a smaller pmax comes first.

    `parities` holds, for each axis, a bit mask of the symmetry generators that reflect it. The
    irreducible representation of a product is the XOR of the masks of its odd factors.
    """

    weights: tuple[int, ...]
    pmax: int
    parities: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """How many functions each axis needs."""
        return tuple(self.pmax // weight + 1 for weight in self.weights)

    @property
    def order(self) -> tuple[int, ...]:
        """The axes from the outermost, which is contracted last, to the innermost.

        Soft axes go outside, where their many functions no longer multiply many points, and so do
        those that symmetry halves, which then halves all the work inside them.
        """
        axes = range(len(self.weights))
        return tuple(sorted(axes, key=lambda k: (self.weights[k], not self.parities[k], -k)))

    @property
    def quanta(self) -> np.ndarray:
        """n for each function and axis, (size, d)."""
        return _enumerate(self)[0]

    @property
    def extensions(self) -> list[np.ndarray]:
        """For each axis, innermost first, where function n times each inner product stands.

        An entry (n, A) indexes the products over this axis and all inside it, or is −1 if the
        product is not kept. The last table indexes the basis itself.
        """
        return _enumerate(self)[1]

    @property
    def size(self) -> int:
        return len(self.quanta)

    @cached_property
    def blocks(self) -> dict[int, np.ndarray]:
        """The functions of each irreducible representation that has any."""
        irreps = np.bitwise_xor.reduce(self.quanta % 2 * np.array(self.parities), axis=1)
        return {int(irrep): np.flatnonzero(irreps == irrep) for irrep in np.unique(irreps)}

    def at(self, pmax: int) -> "Polyad":
        return replace(self, pmax=pmax)


@lru_cache(maxsize=64)
def _enumerate(polyad: Polyad) -> tuple[np.ndarray, list[np.ndarray]]:
    weights = np.array(polyad.weights)
    quanta = np.zeros((1, len(weights)), int)
    extensions = []
    for axis in reversed(polyad.order):
        n = np.arange(polyad.counts[axis])
        degree, inner = np.nonzero(weights[axis] * n[:, None] + quanta @ weights <= polyad.pmax)
        extension = np.full((len(n), len(quanta)), -1)
        quanta = quanta[inner]
        quanta[:, axis] = degree
        ranking = np.lexsort((*quanta.T, quanta @ weights))
        quanta = quanta[ranking]
        extension[degree[ranking], inner[ranking]] = np.arange(len(quanta))
        extensions.append(extension)
    return quanta, extensions


@dataclass(frozen=True, eq=False)
class Basis:
    """A polyad of products of the given families, or of combinations of their functions.

    In a contracted basis, `contraction` holds for each axis the coefficients (primitive, n).
    """

    families: tuple[str, ...]
    polyad: Polyad
    contraction: tuple[np.ndarray, ...] | None = None

    @property
    def primitives(self) -> tuple[int, ...]:
        """How many functions of its family each axis uses."""
        if self.contraction is None:
            return self.polyad.counts
        return tuple(len(coefficients) for coefficients in self.contraction)

    def table(self, axis: int, q: np.ndarray) -> np.ndarray:
        """Values and derivatives of one axis's functions, (2, n, points)."""
        table = np.array(functions(self.families[axis], self.primitives[axis], q))
        if self.contraction is None:
            return table
        return self.contraction[axis][:, : self.polyad.counts[axis]].T @ table

    def at(self, pmax: int) -> "Basis":
        return replace(self, polyad=self.polyad.at(pmax))
