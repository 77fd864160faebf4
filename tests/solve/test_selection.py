"""Second order, the choice of functions and the fitted grid, against dense versions."""

from dataclasses import replace

import numpy as np
import pytest
from models import bent, shipped

from nfgrid.basis.fitted import FittedRule, density_matrices
from nfgrid.basis.index_set import places
from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.basis.quadrature import product
from nfgrid.runtime.local import LocalExecutor
from nfgrid.solve.selection import chosen, higher_orders, second_order, with_margin
from nfgrid.solve.spectrum import spectra
from nfgrid.training.loss import Target, VariationalLoss


def test_second_order_is_that_of_the_dense_matrix_and_nears_its_levels():
    problem = shipped("h2s")
    small = problem.basis(9)
    whole = replace(small, polyad=with_margin(small))
    loss = VariationalLoss(
        problem.model, whole, product(whole, 4), Target("sum", 1), LocalExecutor(1)
    )
    operator = loss.operator(bent(problem.ranges, size=0.01))
    matrix = np.zeros((whole.polyad.size,) * 2)
    for rows, block in zip(whole.polyad.blocks.values(), operator.matrices(), strict=True):
        matrix[np.ix_(rows, rows)] = block
    found = spectra(replace(operator, polyad=small.polyad), [9], 5)[9]

    second = second_order(operator, small.polyad, found)

    inside, outside = (places(x, whole.polyad.quanta) for x in (small.polyad.quanta, second.quanta))
    couplings = matrix[np.ix_(outside, inside)] @ found.vectors
    gaps = np.diag(matrix)[outside, None] - found.energies
    assert second.terms == pytest.approx(couplings**2 / gaps, rel=1e-2, abs=1e-10)
    exact = np.linalg.eigvalsh(matrix)[:5]
    before, after = found.energies - exact, found.energies + second.shifts - exact
    assert before.min() > 1e-3
    assert np.all(np.abs(after) < 0.5 * before)

    third, fourth = higher_orders(operator, small.polyad, found, second, np.arange(5))
    between = matrix[np.ix_(outside, outside)] * (1 - np.eye(len(outside)))
    first = couplings / gaps
    assert third == pytest.approx(np.diag(first.T @ between @ first), rel=2e-2)
    assert np.abs(after + third + fourth).sum() < 0.7 * np.abs(after).sum()


@pytest.mark.parametrize("seed", range(5))
def test_the_chosen_functions_leave_each_state_its_goal_and_no_less(seed):
    generator = np.random.default_rng(seed)
    terms = np.exp(4 * generator.normal(size=(300, 6)))
    goals = terms.sum(axis=0) * generator.uniform(0.001, 0.1, 6)
    taken = chosen(terms, goals)
    assert np.all(terms[~taken].sum(axis=0) <= goals)
    alone = sum(chosen(terms[:, [k]], goals[[k]]).sum() for k in range(6))
    assert taken.sum() <= min(alone, 250)


@pytest.mark.parametrize("seed", range(3))
def test_density_matrices_are_those_of_the_full_tensor(seed):
    polyad = Polyad((1, 2, 3), 7, (0, 0, 0))
    vectors = np.random.default_rng(seed).normal(size=(polyad.size, 4))
    tensor = np.zeros((*polyad.counts, 4))
    tensor[tuple(polyad.quanta.T)] = vectors
    for k, found in enumerate(density_matrices(polyad, vectors)):
        rows = np.moveaxis(tensor, k, 0).reshape(polyad.counts[k], -1)
        assert found == pytest.approx(rows @ rows.T / 4)


@pytest.mark.parametrize("dropped", [1e-2, 1e-4, 1e-7])
def test_a_fitted_grid_drops_just_under_the_share_that_it_may(dropped):
    basis = Basis(("hermite",) * 4, Polyad((1, 1, 1, 1), 3, (0, 1, 0, 2)))
    quanta = np.array([[2, 1, 0, 0]])
    state = np.eye(basis.polyad.size)[:, places(quanta, basis.polyad.quanta)]
    grid = FittedRule(density_matrices(basis.polyad, state), (12, 13, 14, 15), dropped)(basis)
    node, weight = grid.points(0, grid.size)
    tables = grid.tables(basis)
    values = np.prod([tables[k][0, n, node[:, k]] for k, n in enumerate(quanta[0])], axis=0)
    assert dropped / 2 < 1 - weight @ values**2 <= dropped
