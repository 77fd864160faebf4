"""A run of sorted grid points as a tree, so that sums go one coordinate at a time.

A node at depth k is a choice of quadrature nodes on the k outermost axes. Any set of points makes
such a tree, so product, pruned and sparse grids, and any chunk of them, are treated alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Branch:
    """Some neighbouring nodes of one depth, and their children, laid out as parents × `used`."""

    used: np.ndarray
    """The quadrature nodes of the next axis that any child has."""
    slots: np.ndarray
    """The child in each place of that rectangle; an empty place holds the number of children."""
    places: np.ndarray
    """The place of each child."""
    edges: np.ndarray
    """The first point of each child, and the end of the last."""

    def batches(self, size: int) -> Iterator[tuple[slice, int, int]]:
        """The children in even runs of at most `size`, each with its range of points."""
        count = len(self.places)
        cuts = np.linspace(0, count, -(-count // max(size, 1)) + 1).round().astype(int).tolist()
        for first, last in pairwise(cuts):
            yield slice(first, last), int(self.edges[first]), int(self.edges[last])

    def spread(self, xp: Any, parts: list[Any], axis: int) -> Any:
        """Joins arrays over the children along `axis`, and puts each child in its place."""
        if len(self.places) == len(self.slots):
            return join(xp, parts, axis)
        return take_or_zero(xp, parts, self.slots, axis)

    def collect(self, xp: Any, array: Any, axis: int) -> Any:
        """The transpose of `spread`."""
        if len(self.places) == len(self.slots):
            return array
        return xp.take(array, xp.asarray(self.places), axis=axis)


def join(xp: Any, parts: list[Any], axis: int) -> Any:
    return parts[0] if len(parts) == 1 else xp.concat(parts, axis=axis)


def take_or_zero(xp: Any, parts: list[Any], index: np.ndarray, axis: int) -> Any:
    """Takes from the joined parts, where the index one past their end stands for zero."""
    shape = list(parts[0].shape)
    shape[axis] = 1
    padded = xp.concat([*parts, xp.zeros(tuple(shape), dtype=parts[0].dtype)], axis=axis)
    return xp.take(padded, xp.asarray(index), axis=axis)


class Tree:
    """`node` (points, d) must be sorted by the axes of `order`."""

    def __init__(self, node: np.ndarray, order: tuple[int, ...]) -> None:
        self.size, self.depths = len(node), len(order)
        self.node = np.ascontiguousarray(node[:, order], np.int16)
        self._node = self.node.T
        self._opens = np.zeros((len(order) + 1, len(node)), bool)
        self._opens[1:, 1:] = np.logical_or.accumulate(np.diff(self._node, axis=1) != 0, axis=0)
        self._opens[:, 0] = True
        self._branches: dict[tuple[int, int, int], Branch] = {}

    def part(self, start: int, stop: int) -> "Tree":
        return Tree(self._node.T[start:stop], tuple(range(self.depths)))

    def branch(self, depth: int, start: int, stop: int) -> Branch:
        """The nodes of that depth which hold the points from `start` to `stop`."""
        key = (depth, start, stop)
        if key not in self._branches:
            first = start + np.flatnonzero(self._opens[depth + 1, start:stop])
            parent = np.cumsum(self._opens[depth, first]) - 1
            used, column = np.unique(self._node[depth, first], return_inverse=True)
            places = parent * len(used) + column
            slots = np.full((parent[-1] + 1) * len(used), len(first))
            slots[places] = np.arange(len(first))
            self._branches[key] = Branch(used, slots, places, np.append(first, stop))
        return self._branches[key]
