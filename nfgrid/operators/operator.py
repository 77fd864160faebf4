"""A Hamiltonian whose grid lies in chunks on workers. Only reductions come back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace

from nfgrid.basis.index_set import IndexSet
from nfgrid.host.executor import Executor
from nfgrid.operators.contraction import Tables
from nfgrid.operators.gpu.chunks import OnDevice, form_of_fields, on_host
from nfgrid.operators.gpu.passes import is_sound
from nfgrid.operators.pairs import pairs_of
from nfgrid.operators.reference import reference_levels
from nfgrid.operators.sums import Sums, sums_for
from nfgrid.operators.tree import Tree


class WeightedChunk(NamedTuple):
    """A chunk, ready to contract: its weighted form, and any weighted scalars (count, points)."""

    tree: Tree
    form: Any
    scalars: Any = None


def _sums(polyad: IndexSet, patch: WeightedChunk) -> Sums:
    return sums_for(patch.form, len(polyad.weights), polyad)


def _contract(polyad: IndexSet, diagonal: bool, tables: Tables, patch: WeightedChunk) -> Any:
    with np.errstate(invalid="ignore", over="ignore"):  # the caller looks at the sum
        return _sums(polyad, patch).contract(
            pairs_of(polyad, diagonal), tables, patch.tree, patch.form
        )


def _apply(polyad: IndexSet, tables: Tables, vectors: np.ndarray, patch: WeightedChunk) -> Any:
    there = array_namespace(patch.form).asarray(vectors)
    return _sums(polyad, patch).apply(polyad, tables, patch.tree, patch.form, there)


def _apply_roughly(
    polyad: IndexSet, tables: Tables, vectors: np.ndarray, patch: WeightedChunk
) -> Any:
    """Past three dimensions in single precision, which halves the time."""
    xp = array_namespace(patch.form)
    there = xp.asarray(vectors)
    if len(tables) > 3:
        tables = tuple(table.astype(np.float32) for table in tables)
        patch, there = (
            patch._replace(form=xp.astype(patch.form, xp.float32)),
            xp.astype(there, xp.float32),
        )
    images = _sums(polyad, patch).apply(polyad, tables, patch.tree, patch.form, there)
    return xp.astype(images, xp.float64)


def _probe(polyad: IndexSet, tables: Tables, vectors: np.ndarray, patch: WeightedChunk) -> Any:
    xp = array_namespace(patch.form)
    diagonal = _contract(polyad, True, tables, patch)
    images = _apply_roughly(polyad, tables, vectors, patch)  # perturbation theory needs few digits
    return xp.concat([xp.reshape(images, (-1,)), diagonal])


def _expect(polyad: IndexSet, tables: Tables, vectors: np.ndarray, patch: WeightedChunk) -> Any:
    there = array_namespace(patch.form).asarray(vectors)
    return _sums(polyad, patch).expectations(
        polyad, tables, patch.tree, patch.form, patch.scalars, there
    )


def _then(
    make: Callable[[Any], WeightedChunk], task: Callable[[WeightedChunk], Any], chunk: Any
) -> Any:
    return task(make(chunk))


def weigh_chunk(
    tree: Tree,
    weight: np.ndarray,
    q: np.ndarray,
    found: Mapping[str, np.ndarray],
    potential: np.ndarray,
    reference: np.ndarray,
    device: str,
) -> WeightedChunk:
    """The form of H − H₀ on the device, from a chunk's fields and its windowed potential."""
    make = form_of_fields if device == "gpu" else sums_for(q, q.shape[1]).shifted_form
    return WeightedChunk(
        tree, make(reference, q, weight, found["kinetic"], found["drift"], potential)
    )


@dataclass(frozen=True, eq=False)
class Operator:
    """`source` makes a `WeightedChunk` of each of `chunks`, less the oscillators of `reference`.

    A source with no name gets no task of its own. Lists run over `polyad.blocks`.
    """

    polyad: IndexSet
    tables: Tables
    reference: np.ndarray
    chunks: Sequence[Any]
    source: tuple[str | None, Callable[[Any], WeightedChunk]]
    executor: Executor
    turning: np.ndarray | None = None
    """For a straight chain, how a turn about its axis moves q. See `nfgrid.solve.spinning`."""

    def at(self, pmax: int) -> "Operator":
        return replace(self, polyad=self.polyad.at(pmax))

    @property
    def nodes(self) -> tuple[int, ...]:
        """The number of quadrature nodes on each axis, from the outermost."""
        return tuple(self.tables[axis].shape[-1] for axis in self.polyad.order)

    def _sum(
        self, task: Callable[[WeightedChunk], Any], done: Callable[[int], object] | None = None
    ) -> Any:
        if self.executor.device != "gpu":
            return self._pass(task, done)
        result = self._pass(OnDevice(task, self.nodes), done)
        return result if is_sound(result) else self._pass(partial(on_host, task), None)

    def _pass(
        self, task: Callable[[WeightedChunk], Any], done: Callable[[int], object] | None
    ) -> Any:
        name, make = self.source
        if name is None:
            return self.executor.sum([("contract", partial(_then, make, task))], self.chunks, done)
        return self.executor.sum([(name, make), ("contract", task)], self.chunks, done)

    def _oscillators(self) -> list[np.ndarray]:
        levels = reference_levels(self.reference, self.polyad)
        return [levels[members] for members in self.polyad.blocks.values()]

    def matrices(self, done: Callable[[int], object] | None = None) -> list[np.ndarray]:
        flat = self._sum(partial(_contract, self.polyad, False, self.tables), done)
        blocks = pairs_of(self.polyad).matrices(flat)
        for block, levels in zip(blocks, self._oscillators(), strict=True):
            block[np.diag_indices_from(block)] += levels
        return blocks

    def diagonals(self) -> list[np.ndarray]:
        flat = self._sum(partial(_contract, self.polyad, True, self.tables))
        parts = pairs_of(self.polyad, diagonal=True).diagonals(flat)
        return [a + b for a, b in zip(parts, self._oscillators(), strict=True)]

    def apply(self, irrep: int, vectors: np.ndarray) -> np.ndarray:
        """H·vectors within one irreducible representation's block."""
        return self.images({irrep: vectors})[irrep]

    def images(self, vectors: dict[int, np.ndarray], rough: bool = False) -> dict[int, np.ndarray]:
        """H·vectors within each of several blocks, in one pass over the grid.

        If `rough`, the grid's part may have single precision.
        """
        *starts, count = np.cumsum([0, *(x.shape[1] for x in vectors.values())]).tolist()
        # A GPU compiles anew for each width, so it gets few.
        width = max(8, 1 << (count - 1).bit_length()) if self.executor.device == "gpu" else count
        full, places = np.zeros((self.polyad.size, width)), {}
        for start, (irrep, x) in zip(starts, vectors.items(), strict=True):
            places[irrep] = self.polyad.blocks[irrep], slice(start, start + x.shape[1])
            full[places[irrep]] = x
        levels = reference_levels(self.reference, self.polyad)[:, None]
        task = partial(_apply_roughly if rough else _apply, self.polyad, self.tables, full)
        images = self._sum(task)
        return {k: images[at] + levels[at[0]] * vectors[k] for k, at in places.items()}

    def images_and_diagonal(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H·vectors and H's diagonal, over the whole basis and in one pass over the grid.

        Each vector must be of pure symmetry, and only the rows of that symmetry are right. Past
        three dimensions the grid's part has single precision.
        """
        both = self._sum(partial(_probe, self.polyad, self.tables, vectors))
        parts = pairs_of(self.polyad, diagonal=True).diagonals(both[vectors.size :])
        diagonal = reference_levels(self.reference, self.polyad)
        images = both[: vectors.size].reshape(vectors.shape) + diagonal[:, None] * vectors
        diagonal[np.concatenate(list(self.polyad.blocks.values()))] += np.concatenate(parts)
        return images, diagonal

    def expectations(self, vectors: np.ndarray) -> np.ndarray:
        """For vectors of pure symmetry: the energies, and then the means of the scalars."""
        means = np.array(self._sum(partial(_expect, self.polyad, self.tables, vectors)))
        means[0] += reference_levels(self.reference, self.polyad) @ vectors**2
        return means
