"""Nested grids and their polynomials, against NumPy's Hermite series and dense quadrature."""

from math import factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermeval

from nfgrid.basis.families import functions, gauss
from nfgrid.basis.nested import COSTS, nested, nested_nodes, node_costs
from nfgrid.basis.polyad import Polyad
from nfgrid.ladder.ordering import normal_ordered
from nfgrid.operators.expansion import Field, Interpolation


def series(degrees, coefficients, q):
    total = 0.0
    for row, value in zip(degrees.tolist(), coefficients, strict=True):
        factors = [
            hermeval(2**0.5 * x, np.eye(n + 1)[n]) / factorial(n) ** 0.5
            for n, x in zip(row, q.T, strict=True)
        ]
        total = total + value * np.prod(factors, axis=0)
    return total


def points(parities, budget):
    grid = nested(COSTS, budget, Polyad((1,) * len(parities), 1, tuple(parities)))
    node, weight = grid.points(0, grid.size)
    return grid.coordinates(node), weight


def test_the_nodes_stay_those_of_stored_grids():
    assert nested_nodes()[1::2] == pytest.approx([1.5**0.5, 2.21, 2.98, 0.73, 3.81, 1.77])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    parities=st.lists(st.integers(0, 3), min_size=1, max_size=4),
    budget=st.integers(1, 6),
    seed=st.integers(0, 99),
)
def test_a_polynomial_of_the_budgets_degree_is_found_exactly(parities, budget, seed):
    random = np.random.default_rng(seed)
    every = Polyad((1,) * len(parities), budget, tuple(parities))
    mask = random.choice(every.irreps)
    degrees = every.quanta[every.irreps == mask]
    coefficients, (q, weight) = random.normal(size=len(degrees)), points(parities, budget)
    values, interpolation = series(degrees, coefficients, q), Interpolation(q, parities)
    found = interpolation(values[:, None], np.array([mask]))[:, 0]
    known = dict(zip(map(tuple, degrees.tolist()), coefficients, strict=True))
    expected = [known.get(tuple(row), 0.0) for row in interpolation.degrees.tolist()]
    assert np.count_nonzero(expected) == len(degrees)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    if not mask:
        mean = (weight * np.exp(-(q * q).sum(axis=1))) @ values / np.pi ** (len(parities) / 2)
        assert mean == pytest.approx(coefficients[0], abs=1e-9)


def test_a_smaller_budgets_grid_lies_within_a_larger_one():
    large, small = points((0, 1, 1), 6)[0], points((0, 1, 1), 4)[0]
    assert np.array_equal(large[node_costs(large, COSTS) <= 4], small)


def test_ladder_terms_give_the_matrix_of_the_form():
    random, size = np.random.default_rng(0), 5
    degrees = Polyad((1, 1), 4, (0, 0)).quanta.astype(np.int8)
    pairs = zip(*np.triu_indices(3), strict=True)
    fields = [Field(a - 1, b - 1, degrees, random.normal(size=len(degrees))) for a, b in pairs]

    x, w = gauss("hermite", 12)
    q, (value, slope) = np.dstack(np.meshgrid(x, x, indexing="ij")), functions("hermite", size, x)
    tables = [np.kron(value, value), np.kron(slope, value), np.kron(value, slope)]
    expected = 0.0
    for a, b, *polynomial in fields:
        half = (
            tables[a + 1] * np.kron(w, w) * series(*polynomial, q.reshape(-1, 2)) @ tables[b + 1].T
        )
        expected = expected + (half if a == b else half + half.T)

    terms, lower = normal_ordered(fields, np.zeros(1)), np.diag(np.sqrt(np.arange(1, size)), 1)
    powers, found = [np.linalg.matrix_power(lower, n) for n in range(7)], 0.0
    for up, down, coefficient in zip(terms.raised, terms.lowered, terms.coefficients, strict=True):
        found = found + coefficient * np.kron(
            *(powers[m].T @ powers[n] for m, n in zip(up, down, strict=True))
        )
    np.testing.assert_allclose(found, expected, atol=1e-9)
