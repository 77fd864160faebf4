"""The first basis: one function for each state that could be among the lowest."""

import heapq

import numpy as np

from nfgrid.ladder.block import Block
from nfgrid.ladder.terms import Terms

_MARGIN = 1.15
"""Anharmonicity may bring a state down from this far above the others."""


def harmonic_states(
    spacings: np.ndarray, count: int, reach: float = 0.0
) -> tuple[list[tuple[int, ...]], float]:
    """The harmonic states up to `reach` and well beyond the first `count`, and where they end."""
    heap, found = [(0.0, (0,) * len(spacings), 0)], list[tuple[int, ...]]()
    while len(found) < count + 4 or heap[0][0] <= reach:
        energy, quanta, first = heapq.heappop(heap)
        found.append(quanta)
        if len(found) == count:
            reach = max(reach, _MARGIN * energy)
        for axis in range(first, len(spacings)):
            higher = (*quanta[:axis], quanta[axis] + 1, *quanta[axis + 1 :])
            heapq.heappush(heap, (energy + spacings[axis], higher, axis))
    return found, heap[0][0]


def irreps_of(quanta: np.ndarray, parities: np.ndarray) -> np.ndarray:
    """Each function's mask of the generators under which it is odd."""
    return np.bitwise_xor.reduce(quanta % 2 * np.asarray(parities, np.int64), axis=1)


def first_blocks(
    terms: Terms, parities: np.ndarray, states: int, reach: float = 0.0
) -> tuple[list[Block], float]:
    """The blocks, and the excitation up to which they hold every harmonic state.

    They also hold each fundamental, however high.
    """
    harmonic, reach = harmonic_states(terms.spacings, states, reach)
    fundamentals = map(tuple, np.eye(terms.axes, dtype=int).tolist())
    quanta = np.array(list(dict.fromkeys([*harmonic, *fundamentals])), np.int16)
    irreps = irreps_of(quanta, parities)
    return [Block.seeded(int(one), quanta[irreps == one]) for one in np.unique(irreps)], reach
