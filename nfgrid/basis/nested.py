"""Sparse grids of nested nodes, with one point for each polynomial that they interpolate."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from nfgrid.basis.families import functions
from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.quadrature import Axis, Quadrature, folded

COSTS = (1, 3, 4, 5, 6, 7)
"""Of each further pair of nodes on an axis. A budget then covers all polynomials of that degree,
and higher powers of single coordinates, which are the largest."""


@cache
def nested_nodes() -> np.ndarray:
    """0, x₁, −x₁, x₂, −x₂, …: Gauss's three nodes, and then Leja's pairs for Hermite functions.

    Each new pair lies where the nodes before it leave a function least known.
    """
    nodes, x = [0.0, 1.5**0.5, -(1.5**0.5)], np.linspace(0, 8, 801)
    while len(nodes) <= 2 * len(COSTS):
        best = x[np.argmax(np.abs(x * np.prod(x[:, None] - nodes, axis=1)) * np.exp(-x * x / 2))]
        nodes += [best, -best]
    return np.array(nodes)


def vandermonde(count: int) -> np.ndarray:
    """The first normalised Hermite polynomials at as many nodes, (node, degree)."""
    values = functions("hermite", count, nested_nodes()[:count])[0]
    return (values / values[0]).T


def node_numbers(q: np.ndarray) -> np.ndarray:
    """The place of each of these nodes in `nested_nodes`."""
    nodes = nested_nodes()
    order = np.argsort(nodes)
    return order[np.searchsorted(nodes[order], q - 1e-9)].astype(np.int8)


def node_costs(q: np.ndarray, costs: Sequence[int]) -> np.ndarray:
    """The least budget whose grid has each of the points q (points, d)."""
    return np.array([0, *costs], np.int8)[(node_numbers(q) + 1) // 2].sum(axis=1)


def nested(costs: Sequence[int], budget: int, index_set: IndexSet) -> Quadrature:
    """The points whose `costs` add up to at most `budget`, less those that symmetry repeats."""
    steps = [0, *(cost for cost in costs if cost <= budget)]
    nodes, first = nested_nodes()[: 2 * len(steps) - 1], np.repeat(steps, 2)[1:]
    shares, before = np.zeros((len(nodes), 2 * budget + 1)), np.zeros(0)
    for pairs, cost in enumerate(steps):
        rule = np.linalg.inv(vandermonde(2 * pairs + 1))[0]
        shares[: len(rule), cost] += rule - np.pad(before, (0, len(rule) - len(before)))
        before = rule
    shares /= functions("hermite", 1, nodes)[0].T ** 2
    weights = [row[cost : cost + budget + 1] for row, cost in zip(shares, first, strict=True)]
    return folded(
        [Axis(nodes, first, np.array(weights))] * len(index_set.weights), budget, index_set
    )
