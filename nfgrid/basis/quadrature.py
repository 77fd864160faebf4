"""Product, pruned and Smolyak quadratures, any stretch of which can be made without the rest.

All three are one thing: each node of each axis has a whole-number cost, and the grid holds the
points whose costs add up to at most a budget. Symmetry keeps one half of some axes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfgrid.basis.families import family, gauss
from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.polyad import Basis

COST_UNIT = 0.1
"""Of a pruned grid's costs, which are natural logarithms."""
_LONG = 10


class Axis(NamedTuple):
    """`weights[i, j]` is the share of node i that is there when j more than its cost is spent."""

    nodes: np.ndarray
    costs: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Quadrature:
    """The points are sorted by their node on each axis of `order` in turn."""

    axes: tuple[Axis, ...]
    budget: int
    order: tuple[int, ...]

    @cached_property
    def _running_counts(self) -> list[np.ndarray]:
        """For each axis of `order`: points below each (budget left, node), accumulated."""
        counts, tables = np.ones(self.budget + 1), []
        for k in reversed(self.order):
            left = np.arange(self.budget + 1)[:, None] - self.axes[k].costs
            below = np.where(left >= 0, counts[np.maximum(left, 0)], 0)
            tables.append(np.cumsum(np.pad(below, ((0, 0), (1, 0))), axis=1))
            counts = tables[-1][:, -1]
        return tables[::-1]

    @property
    def size(self) -> int:
        return int(self._running_counts[0][-1, -1])

    def points(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The node on each axis (points, d), and the weight, of the points in that range."""
        rank = np.arange(start, min(stop, self.size), dtype=float)
        left = np.full(len(rank), self.budget)
        node = np.empty((len(rank), len(self.axes)), np.int16)
        for k, table in zip(self.order, self._running_counts, strict=True):
            node[:, k] = (table[left, 1:] <= rank[:, None]).sum(axis=1)
            rank -= table[left, node[:, k]]
            left = left - self.axes[k].costs[node[:, k]]
        depth = self.axes[0].weights.shape[1]
        shares = np.ones((len(rank), 1)) * (np.arange(depth) == 0)
        for k, axis in enumerate(self.axes):
            factor, earlier, shares = axis.weights[node[:, k]], shares, np.zeros_like(shares)
            for j in np.flatnonzero(factor.any(axis=0)):
                shares[:, j:] += factor[:, j, None] * earlier[:, : depth - j]
        return node, (shares * (np.arange(depth) <= left[:, None])).sum(axis=1)

    def coordinates(self, node: np.ndarray) -> np.ndarray:
        """q at the given nodes, (points, d)."""
        return np.stack([axis.nodes[node[:, k]] for k, axis in enumerate(self.axes)], axis=1)

    def tables(self, basis: Basis) -> tuple[np.ndarray, ...]:
        """Each axis's values and derivatives at its nodes, (2, n, nodes)."""
        return tuple(basis.table(k, axis.nodes) for k, axis in enumerate(self.axes))


def _halved_axes(polyad: IndexSet, cut: Sequence[int]) -> set[int]:
    """One axis for each independent reflection, as far outside as can be."""
    span, halved = {0}, set()
    for k in [*cut[:1], *(k for k in polyad.order if k not in cut)]:
        if polyad.parities[k] not in span:
            span |= {mask ^ polyad.parities[k] for mask in span}
            halved.add(k)
    return halved - set(cut)


def folded(axes: list[Axis], budget: int, polyad: IndexSet, cut: Sequence[int] = ()) -> Quadrature:
    """`cut` are the x and y of a slice, whose x is a half-line already."""
    for k in _halved_axes(polyad, cut):
        nodes, costs, weights = (x[axes[k].nodes >= 0] for x in axes[k])
        axes[k] = Axis(nodes, costs, weights * np.where(nodes > 0, 2, 1)[:, None])
    return Quadrature(tuple(axes), budget, polyad.order)


def _rules(basis: Basis, extra: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Gauss rules with `extra` more points than functions.

    An axis with few functions gets up to four more, because the wanted states fill its basis. In
    up to three dimensions, where points are cheap, the soft axes take a multiple of `extra`. In
    more, only an axis of large amplitude, such as an inversion or a torsion, gets a few more.
    """
    weights, rules = basis.polyad.weights, []
    for name, count, weight in zip(basis.families, basis.primitives, weights, strict=True):
        softness = min(max(weights) // weight, 3)
        if len(weights) <= 3:
            more = extra * softness
        else:
            more = extra + 4 * (family(name).domain != "line" or softness == 3)
        # Rules of equal parity have nearly the same central nodes, and a flow can hide a kink
        # between them from both. So one more `extra` changes the parity on every axis.
        more += (more - extra) % 2
        rules.append(gauss(name, max(count, (count + 9) // 2) + more))
    return rules


def product(basis: Basis, extra: int) -> Quadrature:
    axes = [Axis(q, np.zeros(len(q), int), w[:, None]) for q, w in _rules(basis, extra)]
    return folded(axes, 0, basis.polyad)


def pruned(basis: Basis, extra: int, threshold: float) -> Quadrature:
    """The product without points at which w Σ φ², over the whole basis, is below `threshold`.

    For any λ > 0 that sum is at most exp(λ pmax) Π_axes Σₙ w φₙ² exp(−λ weight n), whose logarithm
    is a sum of costs. The λ that drops the most points is taken.
    """
    polyad, rules = basis.polyad, _rules(basis, extra)
    squares = [w * basis.table(k, q)[0] ** 2 for k, (q, w) in enumerate(rules)]

    def bounded(rate: float) -> Quadrature:
        budget, axes = rate * polyad.pmax - np.log(threshold), []
        for (q, w), square, weight in zip(rules, squares, polyad.weights, strict=True):
            costs = -np.log(np.exp(-rate * weight * np.arange(len(square))) @ square + 1e-300)
            budget -= costs.min()
            axes.append(Axis(q, ((costs - costs.min()) / COST_UNIT + 1e-6).astype(int), w[:, None]))
        return folded(axes, max(int(budget / COST_UNIT), 0), polyad)

    rates = np.geomspace(0.05, 2, 14) / min(polyad.weights)
    return min(map(bounded, rates), key=lambda quadrature: quadrature.size)


def smolyak(basis: Basis, extra: int, long_axes: bool = True) -> Quadrature:
    """Smolyak's combination of Gauss rules of 1, 3, 5, … points. Some weights are negative.

    It is exact for a product of two basis functions times a polynomial of polyad 2·extra·weight.
    Without `long_axes`, a rotor or an axis of many functions gets one whole Gauss rule instead:
    its potential is far from a polynomial.
    """
    polyad = basis.polyad
    budget = polyad.pmax + extra * max(polyad.weights)
    axes = []
    for name, weight, count in zip(basis.families, polyad.weights, polyad.counts, strict=True):
        if not long_axes and (count > _LONG or family(name).domain != "line"):
            q, w = gauss(name, count + 3 + 3 * extra)
            axes.append(Axis(q, np.zeros(len(q), int), np.outer(w, np.arange(budget + 1) == 0)))
            continue
        costs = [0, *range(weight, budget + 1, 2 * weight)]
        shares: dict[float, np.ndarray] = {}
        for level, cost in enumerate(costs):
            for q, w in zip(*gauss(name, 2 * level + 1), strict=True):
                share = shares.setdefault(round(q, 12), np.zeros(2 * budget + 2))
                share[cost] += w
                if level + 1 < len(costs):  # the next rule takes this one's place
                    share[costs[level + 1]] -= w
        nodes = sorted(shares)
        first = np.array([np.flatnonzero(shares[q])[0] for q in nodes])
        weights = [shares[q][c : c + budget + 1] for q, c in zip(nodes, first, strict=True)]
        axes.append(Axis(np.array(nodes), first, np.array(weights)))
    return folded(axes, budget, polyad)


@dataclass(frozen=True)
class Rule:
    """How to make the quadrature of any basis."""

    kind: str
    extra: int
    threshold: float

    def __call__(self, basis: Basis) -> Quadrature:
        if self.kind in ("smolyak", "sparse"):
            return smolyak(basis, self.extra, self.kind == "smolyak")
        if self.kind == "product" or self.threshold == 0:
            return product(basis, self.extra)
        return pruned(basis, self.extra, self.threshold)
