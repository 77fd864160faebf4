"""A Hamiltonian whose grid lies in chunks on workers. Only reductions come back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from nfgrid.basis.polyad import Polyad
from nfgrid.cluster.executor import Executor, Step
from nfgrid.hamiltonian import product
from nfgrid.hamiltonian.contraction import Tables, contract
from nfgrid.hamiltonian.pairs import pairs_of
from nfgrid.hamiltonian.tree import Tree


class Patch(NamedTuple):
    """A chunk, ready to contract: its weighted form, and any weighted scalars (count, points)."""

    tree: Tree
    form: Any
    scalars: Any = None


def _contract(polyad: Polyad, diagonal: bool, tables: Tables, patch: Patch) -> Any:
    with np.errstate(invalid="ignore", over="ignore"):  # the caller looks at the sum
        return contract(pairs_of(polyad, diagonal), tables, patch.tree, patch.form)


def _apply(polyad: Polyad, tables: Tables, vectors: np.ndarray, patch: Patch) -> Any:
    there = array_namespace(patch.form).asarray(vectors)
    return product.apply(polyad, tables, patch.tree, patch.form, there)


def _expect(polyad: Polyad, tables: Tables, vectors: np.ndarray, patch: Patch) -> Any:
    there = array_namespace(patch.form).asarray(vectors)
    return product.expectations(polyad, tables, patch.tree, patch.form, patch.scalars, there)


@dataclass(frozen=True, eq=False)
class Operator:
    """`source` makes a `Patch` of each of `chunks`. Lists run over `polyad.blocks`."""

    polyad: Polyad
    tables: Tables
    chunks: Sequence[Any]
    source: Step
    executor: Executor

    def at(self, pmax: int) -> "Operator":
        return replace(self, polyad=self.polyad.at(pmax))

    def _sum(
        self, task: Callable[[Patch], Any], done: Callable[[int], object] | None = None
    ) -> Any:
        return self.executor.sum([self.source, ("contract", task)], self.chunks, done)

    def matrices(self, done: Callable[[int], object] | None = None) -> list[np.ndarray]:
        flat = self._sum(partial(_contract, self.polyad, False, self.tables), done)
        return pairs_of(self.polyad).matrices(flat)

    def diagonals(self) -> list[np.ndarray]:
        flat = self._sum(partial(_contract, self.polyad, True, self.tables))
        return pairs_of(self.polyad, diagonal=True).diagonals(flat)

    def apply(self, irrep: int, vectors: np.ndarray) -> np.ndarray:
        """H·vectors within one irreducible representation's block."""
        members = self.polyad.blocks[irrep]
        full = np.zeros((self.polyad.size, vectors.shape[1]))
        full[members] = vectors
        return self._sum(partial(_apply, self.polyad, self.tables, full))[members]

    def expectations(self, vectors: np.ndarray) -> np.ndarray:
        """For vectors of pure symmetry: the energies, and then the means of the scalars."""
        return self._sum(partial(_expect, self.polyad, self.tables, vectors))
