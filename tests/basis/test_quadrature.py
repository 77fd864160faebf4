import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.basis.quadrature import Rule, product, pruned


def table(basis, grid):
    node, weight = grid.points(0, grid.size)
    factors = [
        t[0][basis.polyad.quanta[:, k]][:, node[:, k]] for k, t in enumerate(grid.tables(basis))
    ]
    return np.prod(factors, axis=0), weight


@pytest.mark.parametrize(
    ("weights", "pmax", "size"),
    [((2, 2, 1), 12, 140), ((2, 2, 1), 32, 1785), ((2, 2, 2, 1, 1, 1), 9, 1176)],
)
def test_polyads_have_the_published_sizes(weights, pmax, size):
    assert Polyad(weights, pmax, (0,) * len(weights)).size == size


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(1, 7))
def test_a_smaller_polyad_is_a_leading_block(weights, pmax):
    polyad = Polyad(tuple(weights), pmax, (0,) * len(weights))
    every = itertools.product(range(pmax + 1), repeat=len(weights))
    assert set(map(tuple, polyad.quanta)) == {n for n in every if np.dot(n, weights) <= pmax}
    smaller = polyad.at(pmax - 1)
    np.testing.assert_array_equal(polyad.quanta[: smaller.size], smaller.quanta)


@pytest.mark.parametrize("kind", ["product", "pruned", "smolyak"])
@pytest.mark.parametrize("parities", [(0, 0, 0, 0), (0, 1, 1, 3)])
def test_every_grid_keeps_each_symmetry_block_orthonormal(kind, parities):
    basis = Basis(("hermite", "hermite", "hermite", "legendre"), Polyad((2, 2, 1, 1), 5, parities))
    values, weight = table(basis, Rule(kind, 1, 1e-13)(basis))
    for members in basis.polyad.blocks.values():
        overlap = values[members] * weight @ values[members].T
        np.testing.assert_allclose(overlap, np.eye(len(members)), atol=1e-9)


def test_pruning_drops_only_points_that_the_basis_does_not_see():
    basis = Basis(("hermite",) * 4, Polyad((2, 2, 1, 1), 6, (0,) * 4))
    whole, kept = product(basis, 2), pruned(basis, 2, 1e-4)
    values, weight = table(basis, whole)
    survivors = set(map(tuple, kept.points(0, kept.size)[0]))
    dropped = [tuple(node) not in survivors for node in whole.points(0, whole.size)[0]]
    assert any(dropped)
    assert (weight * (values**2).sum(axis=0))[dropped].max() < 1e-4


@pytest.mark.parametrize("kind", ["pruned", "smolyak"])
def test_any_stretch_of_a_grid_is_made_without_the_rest(kind):
    grid = Rule(kind, 1, 1e-4)(Basis(("hermite",) * 3, Polyad((2, 2, 1), 6, (0, 1, 0))))
    pieces = [grid.points(start, start + 37) for start in range(0, grid.size, 37)]
    for joined, whole in zip(zip(*pieces, strict=True), grid.points(0, grid.size), strict=True):
        np.testing.assert_array_equal(np.concatenate(joined), whole)
