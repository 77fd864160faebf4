"""A chunk's tree in arrays of fixed sizes, so that one compiled program serves many chunks.

Each depth is one batch, with room for more nodes than the chunk has. No place holds a spare node,
so spare nodes add nothing to any sum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfgrid.operators.tree import Branch, Tree, take_or_zero


def tree_sizes(tree: Tree) -> np.ndarray:
    """How many children each depth has."""
    return np.array([len(tree.branch(depth, 0, tree.size).places) for depth in range(tree.depths)])


def tree_arrays(tree: Tree, room: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    """The place of each child at each depth, or −1 for a spare one.

    Each depth has `room` for so many children, and its axis `counts` so many quadrature nodes.
    """
    arrays = []
    for depth, (children, nodes) in enumerate(zip(room, counts, strict=True)):
        branch = tree.branch(depth, 0, tree.size)
        parent, column = np.divmod(branch.places, len(branch.used))
        places = (parent * nodes + branch.used[column]).astype(np.int32)
        arrays.append(np.pad(places, (0, children - len(places)), constant_values=-1))
    return arrays


@dataclass(frozen=True)
class _WholeBranch(Branch):
    def batches(self, size: int) -> Iterator[tuple[slice, int, int]]:
        yield slice(None), 0, int(self.edges[-1])

    def spread(self, xp: Any, parts: list[Any], axis: int) -> Any:
        return take_or_zero(xp, parts, self.slots, axis)

    def collect(self, xp: Any, array: Any, axis: int) -> Any:
        return xp.take(array, xp.maximum(self.places, 0), axis=axis)


class PaddedTree(Tree):
    """A `Tree` of the traced values of `tree_arrays`."""

    def __init__(self, arrays: Sequence[Any], nodes: Sequence[int]) -> None:
        xp, parents = arrays[0].__array_namespace__(), 1
        self.size, self.depths, self._whole = len(arrays[-1]), len(arrays), []
        for places, count in zip(arrays, nodes, strict=True):
            slots = xp.full(parents * count, len(places), np.int32)
            slots = slots.at[xp.where(places < 0, len(slots), places)].set(
                xp.arange(len(places), dtype=np.int32), mode="drop"
            )
            self._whole.append(_WholeBranch(np.arange(count), slots, places, np.array([self.size])))
            parents = len(places)

    def branch(self, depth: int, start: int, stop: int) -> Branch:
        return self._whole[depth]
