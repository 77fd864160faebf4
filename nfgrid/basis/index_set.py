"""Which products of one-dimensional functions a basis keeps, and in what order."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np


class IndexSet(ABC):
    """A set of tuples n that is closed downward: lower any entry, and it is still in the set.

    That is all that grids, contraction and stores need. The tuples are sorted by their polyad
    number Σ weight·n, so those up to any number come first.

    Attributes
    ----------
    weights
        For each axis, a whole number about in proportion to the spacing of its levels.
    parities
        For each axis, a bit mask of the symmetry generators that reflect it. The irreducible
        representation of a product is the XOR of the masks of its odd factors.
    pmax
        The highest polyad number.
    """

    weights: tuple[int, ...]
    parities: tuple[int, ...]
    pmax: int

    @property
    @abstractmethod
    def quanta(self) -> np.ndarray:
        """n for each function and axis, (size, d), in the order of `ranking`."""

    @abstractmethod
    def at(self, pmax: int) -> "IndexSet":
        """The set with this highest polyad number."""

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """How many functions each axis needs."""
        return tuple((self.quanta.max(axis=0) + 1).tolist())

    @property
    def size(self) -> int:
        return len(self.quanta)

    @property
    def order(self) -> tuple[int, ...]:
        """The axes from the outermost, which is contracted last, to the innermost.

        Soft axes go outside, where their many functions no longer multiply many points, and so do
        those that symmetry halves, which then halves all the work inside them.
        """
        axes = range(len(self.weights))
        return tuple(sorted(axes, key=lambda k: (self.weights[k], not self.parities[k], -k)))

    @cached_property
    def extensions(self) -> list[np.ndarray]:
        """For each axis, innermost first, where function n times each inner product stands.

        An entry (n, A) indexes the products over this axis and all inside it, or is −1 if the
        product is not kept. The last table indexes the basis itself.
        """
        tables, products = [], self.quanta
        for axis in self.order:
            inner = products[products[:, axis] == 0]
            bare = products * (np.arange(products.shape[1]) != axis)
            table = np.full((products[:, axis].max() + 1, len(inner)), -1)
            table[products[:, axis], places(bare, inner)] = np.arange(len(products))
            tables.append(table)
            products = inner
        return tables[::-1]

    @cached_property
    def irreps(self) -> np.ndarray:
        """The irreducible representation of each function."""
        return np.bitwise_xor.reduce(self.quanta % 2 * np.array(self.parities), axis=1)

    @cached_property
    def blocks(self) -> dict[int, np.ndarray]:
        """The functions of each irreducible representation that has any."""
        return {int(k): np.flatnonzero(self.irreps == k) for k in np.unique(self.irreps)}


def ranking(quanta: np.ndarray, weights: Sequence[int]) -> np.ndarray:
    """The order in which an index set lists these tuples."""
    return np.lexsort((*quanta.T, quanta @ np.array(weights)))


def codes(quanta: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """One whole number for each tuple, all of whose entries are below `counts`."""
    return np.ravel_multi_index(tuple(quanta.T), tuple(counts))


def places(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The row of `among` that holds each tuple of `wanted`, or −1."""
    counts = np.maximum(wanted.max(axis=0, initial=0), among.max(axis=0)) + 1
    keys, sought = codes(among, counts), codes(wanted, counts)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, sought, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == sought, found, -1)
