"""An index set that lists its members one by one."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from nfgrid.basis.index_set import IndexSet, codes, ranking


class Selected(IndexSet):
    """The given tuples, and all that lie below them.

    Parameters
    ----------
    quanta
        Tuples n, (count, d), in any order.
    weights, parities
        See `IndexSet`.
    """

    def __init__(self, quanta: np.ndarray, weights: Sequence[int], parities: Sequence[int]) -> None:
        self.weights, self.parities = tuple(weights), tuple(parities)
        closed = _closed(np.asarray(quanta, int))
        self._quanta = closed[ranking(closed, weights)]
        self.pmax = int(self._quanta[-1] @ np.array(weights))

    @property
    def quanta(self) -> np.ndarray:
        return self._quanta

    def at(self, pmax: int) -> "Selected":
        kept = self.quanta @ np.array(self.weights) <= pmax
        return self if kept.all() else Selected(self.quanta[kept], self.weights, self.parities)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        return self.weights, self.parities, self.quanta.tobytes()

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Selected) and self._identity == other._identity

    def __reduce__(self) -> tuple[object, ...]:
        return Selected, (self.quanta.astype(np.int16), self.weights, self.parities)

    def __repr__(self) -> str:
        return f"Selected({self.size} functions, up to {[n - 1 for n in self.counts]} quanta)"


def _closed(quanta: np.ndarray) -> np.ndarray:
    """Every tuple at or below one of these, once."""
    counts = quanta.max(axis=0) + 1
    keys, stride = codes(quanta, counts), 1
    for count in counts[::-1]:
        # Each line along this axis is filled from zero up to its highest member.
        n = keys // stride % count
        feet, line = np.unique(keys - n * stride, return_inverse=True)
        lengths = np.zeros(len(feet), int)
        np.maximum.at(lengths, line, n + 1)
        steps = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        keys, stride = np.repeat(feet, lengths) + steps * stride, stride * count
    return np.stack(np.unravel_index(keys, tuple(counts)), axis=1)
