"""The elements that matter between a basis and all functions, in parts that tasks can share."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nfgrid.host.executor import Executor
from nfgrid.ladder import loops
from nfgrid.ladder.terms import Lowerings, Raisings, Terms, keys_of

PART = 400_000
"""About how many elements a part has, so that its work stays in the processor's cache."""

_MOST_BUCKETS = 20_000_000


@dataclass(frozen=True, eq=False)
class Couplings:
    """The terms whose element, times the importance of the function it starts from, is large.

    The last bits of a function's key say which of the `parts` it is in. A part holds all the
    elements that lead to its functions, and costs no more to list than their number.
    """

    lowerings: Lowerings
    raisings: Raisings
    basis: tuple[np.ndarray, np.ndarray, np.ndarray]
    """Quanta, keys, and ranks by importance."""
    diagonal: np.ndarray
    threshold: float
    parts: int
    count: int
    ways: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
    """The ways down to a rung: the function, the lowering, √(n!/γ!) and the rung's key."""
    buckets: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The lowerings in use, where each one's ways to each part start, and their falling weights."""

    @classmethod
    def of(
        cls, terms: Terms, quanta: np.ndarray, importance: np.ndarray, threshold: float
    ) -> "Couplings":
        """`importance` is the largest coefficient of each function, and `threshold` is in cm⁻¹."""
        (lowerings, raisings), quanta = terms.tables, np.ascontiguousarray(quanta, np.int16)
        given = quanta, importance.astype(float), float(threshold), terms.multipliers, lowerings
        descend = partial(loops.descend, *given, raisings.sizes, lowerings.quanta.sum(axis=1).max())
        _, sources, groups, factors, weights, diagonal = descend(descend(0)[0])
        keys, present = keys_of(quanta), np.bincount(groups, minlength=1) > 0
        used, rows = np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1)[groups]
        rungs = keys[sources] - lowerings.keys[groups]
        order, starts = loops.bucket_order(rows, np.argsort(-weights), len(used))
        whole = loops.runs(0, 1, given[2], used, starts, weights[order], lowerings.first, raisings)
        count, parts = int((whole[:, 2] - whole[:, 1]).sum()), 1
        while count > PART * parts and parts * len(used) < _MOST_BUCKETS:
            parts *= 2
        buckets = rows * parts + (rungs % np.uint64(parts)).astype(np.int32)
        order, starts = loops.bucket_order(buckets, order, len(used) * parts)
        ranks = np.argsort(np.argsort(-importance, kind="stable")).astype(np.int32)
        ways = sources[order], groups[order], factors[order], rungs[order]
        basis, index = (quanta, keys, ranks), (used, starts, weights[order])
        return cls(lowerings, raisings, basis, diagonal, given[2], parts, count, ways, index)

    def shares(self, most: int) -> list[range]:
        """The parts, dealt to at most that many tasks."""
        tasks = min(most, self.parts)
        return [range(first, self.parts, tasks) for first in range(tasks)]

    def members(self, part: int) -> np.ndarray:
        return np.flatnonzero(self.basis[1] & np.uint64(self.parts - 1) == part)

    def elements(self, part: int, inside: bool) -> tuple[np.ndarray, ...]:
        """As `loops.couple` gives them."""
        first, raisings = self.lowerings.first, self.raisings
        found = loops.runs(part, self.parts, self.threshold, *self.buckets, first, raisings)
        total, members = int((found[:, 2] - found[:, 1]).sum()), self.members(part)
        lowered = self.lowerings.quanta
        return loops.couple(found, total, inside, members, self.ways, self.basis, lowered, raisings)


class _Rows(NamedTuple):
    members: np.ndarray
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def _rows(couplings: Couplings, share: range) -> list[_Rows]:
    found, width = [], len(couplings.diagonal)
    for part in share:
        members, (rows, columns, values, _) = (
            couplings.members(part),
            couplings.elements(part, True),
        )
        order = loops.bucket_order(rows, np.arange(len(rows)), len(members))
        found.append(_Rows(members, *map(np.copy, loops.merge(*order, columns, values, width))))
    return found


def _product(x: np.ndarray, share: list[_Rows]) -> np.ndarray:
    y = np.zeros_like(x)
    for rows in share:
        loops.add_product(*rows, x, y)
    return y


def _corner(size: int, share: list[_Rows]) -> np.ndarray:
    corner = np.zeros((size, size))
    for members, starts, columns, values in share:
        count = np.searchsorted(members, size)
        rows = members[:count].repeat(np.diff(starts[: count + 1]))
        kept = np.flatnonzero(columns[: len(rows)] < size)
        corner[rows[kept], columns[kept]] = values[kept]
    return corner


class SparseMatrix:
    """An operator within a basis. One of each two equal elements is held, by the workers."""

    def __init__(self, couplings: Couplings, executor: Executor | None) -> None:
        self.diagonal, self._executor = couplings.diagonal, executor
        shares, step = (
            couplings.shares(executor.slots if executor else 1),
            partial(_rows, couplings),
        )
        self._held = executor.hold(("elements", step), shares) if executor else [step(shares[0])]

    def _sum(self, name: str, function: Any) -> np.ndarray:
        if self._executor is None:
            return function(self._held[0])
        return self._executor.sum([(name, function)], self._held)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = np.ascontiguousarray(x, float)
        return self._sum("product", partial(_product, x)) + self.diagonal[:, None] * x

    def corner(self, size: int) -> np.ndarray:
        """The dense matrix of the first functions."""
        half = self._sum("corner", partial(_corner, size))
        return half + half.T + np.diag(self.diagonal[:size])


def expectations(
    terms: Terms,
    quanta: np.ndarray,
    vectors: np.ndarray,
    executor: Executor,
    threshold: float = 1e-5,
) -> np.ndarray:
    """⟨ψ|operator|ψ⟩ for each column of `vectors`, whose rows are the functions `quanta`.

    A term is left out where its element times the larger coefficient is below `threshold`.
    """
    couplings = Couplings.of(terms, quanta, np.abs(vectors).max(axis=1), threshold)
    return np.einsum("ns,ns->s", vectors, SparseMatrix(couplings, executor)(vectors))
