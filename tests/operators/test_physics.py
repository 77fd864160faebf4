"""The whole Hamiltonian against exact levels and independent forms of itself."""

from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from models import bent, levels, loss_on, reference, shipped

from nfgrid.basis.quadrature import Rule
from nfgrid.flow.flow import Flow
from nfgrid.kernels.engine import NOTHING, engine_for
from nfgrid.molecule.coordinates import Jacobi
from nfgrid.settings.vibrational import BasisSettings, MoleculeSettings
from nfgrid.training.schedule import LINEAR
from nfgrid.units import HBAR2
from nfgrid.workflow.prepare import prepare

FULL = Rule("product", 6, 0)


def problem_of(function, states, polyad=None, **molecule):
    settings = MoleculeSettings(potential="test", energy_unit="cm-1", **molecule)
    return prepare(settings, BasisSettings(polyad=polyad), states, Path(), function)


@pytest.mark.parametrize("direction", ["forward", "inverse"])
def test_a_morse_oscillator_has_its_exact_levels_in_any_flow(direction):
    depth, rate = 37000.0, 1.87

    def morse(x):
        return (
            depth * (1 - jnp.exp(-rate * (jnp.linalg.norm(x[:, 0] - x[:, 1], axis=1) - 1.27))) ** 2
        )

    problem = problem_of(morse, 6, atoms=("H@1", "Cl@35"))
    omega, v = rate * np.sqrt(2 * depth * HBAR2 * (1 + 1 / 35)), np.arange(6) + 0.5
    found = levels(problem, bent(problem.ranges, 0.05, direction=direction), 90, FULL, 6)
    np.testing.assert_allclose(found, omega * v - (omega * v) ** 2 / (4 * depth), atol=1e-5)


def test_coupled_oscillators_have_the_levels_of_their_normal_modes():
    """Where V is free of Jacobi's γ, the lowest angular state leaves two radial oscillators."""
    masses, force = (12.0, 14.0, 1.0), np.array([[9e5, 1.5e5], [1.5e5, 3e5]])

    def coupled(x):
        centre = (12 * x[:, 0] + 14 * x[:, 1]) / 26
        lengths = jnp.linalg.norm(jnp.stack([x[:, 0] - x[:, 1], x[:, 2] - centre], 1), axis=2)
        return 0.5 * jnp.einsum("pi,ij,pj->p", lengths - 2, force, lengths - 2)

    atoms = ("C@12", "N@14", "H@1")
    problem = problem_of(
        coupled, 60, (1, 1, 30), atoms=atoms, coordinates="jacobi", geometry=(2, 2, 90)
    )
    assert problem.molecule.coordinates == Jacobi(masses)
    ranges = replace(problem.ranges, width=np.array([0.05, 0.1, 1.0]))
    g_matrix = np.diag([1 / 12 + 1 / 14, 1 / 26 + 1])
    omega = np.sqrt(HBAR2 * np.linalg.eigvals(g_matrix @ force))
    exact = np.sort([omega @ (np.array(n) + 0.5) for n in np.ndindex(6, 6)])[:6]
    found = levels(problem, Flow.start(ranges, LINEAR), 20, Rule("product", 1, 0), 6)
    np.testing.assert_allclose(found, exact, atol=1e-4)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_random_flow_leaves_a_converged_spectrum_unchanged(seed):
    problem = shipped("h2s")
    flow = bent(problem.ranges, 0.03, seed)
    exact = reference("h2s_converged")[:5, 1]
    plain = levels(problem, bent(problem.ranges, 0.0), 4, FULL, 5)
    assert abs(levels(problem, flow, 4, FULL, 5) - plain).max() > 5
    np.testing.assert_allclose(
        levels(problem, flow, 34, Rule("pruned", 4, 1e-9), 5), exact, atol=3e-3
    )


def test_the_kinetic_energy_equals_the_form_with_an_explicit_pseudopotential():
    problem = shipped("h2s", 'molecule.symmetry="none"')
    flow, basis, metric = bent(problem.ranges, 0.1), problem.basis(2), problem.molecule.metric
    rule = Rule("product", 12, 0)
    (ours,) = loss_on(problem, 2, rule).operator(flow).matrices()

    grid = rule(basis)
    node, weight = grid.points(0, grid.size)
    r, jacobian, slope = flow.image(grid.coordinates(node))
    factors = [
        t[:, basis.polyad.quanta[:, k]][:, :, node[:, k]] for k, t in enumerate(grid.tables(basis))
    ]
    value, *slopes = (
        np.prod([f[int(k == axis)] for k, f in enumerate(factors)], axis=0).T
        for axis in range(-1, 3)
    )
    gradient = np.linalg.inv(jacobian).mT @ (
        np.stack(slopes, 1) - slope[:, :, None] * value[:, None] / 2
    )
    (pseudo,) = engine_for().apply(metric.pseudopotential, NOTHING, r)
    potential = problem.energy_limits(problem.molecule.energies(r), r) + pseudo
    kinetic = np.einsum(
        "p,pam,pab,pbn->mn", weight, gradient, problem.molecule.g_matrix(r), gradient
    )
    assert abs(weight * value[:, 0] ** 2 @ pseudo) > 5
    np.testing.assert_allclose(
        ours, HBAR2 / 2 * kinetic + value.T * (weight * potential) @ value, atol=1e-5
    )


@pytest.mark.parametrize(("name", "pmax"), [("h2s", 8), ("h2co", 2)])
def test_symmetry_blocks_have_the_levels_of_the_unblocked_matrix(name, pmax):
    problem, rule = shipped(name), Rule("product", 0, 0)
    flow = bent(problem.ranges, 0.1)
    ranges = replace(problem.ranges, parities=(0,) * problem.molecule.dimension)
    assert len(problem.basis(pmax).polyad.blocks) > 1
    whole = levels(replace(problem, ranges=ranges), flow, pmax, rule, 12)
    np.testing.assert_allclose(levels(problem, flow, pmax, rule, 12), whole, rtol=0, atol=1e-7)


@pytest.mark.parametrize("rule", [Rule("pruned", 5, 1e-7), Rule("smolyak", 7, 0)], ids=str)
def test_sparse_grids_give_the_levels_of_the_full_product(rule):
    problem = shipped("h2s")
    flow = bent(problem.ranges, 0.05)
    full = levels(problem, flow, 8, Rule("product", 9, 0))
    np.testing.assert_allclose(levels(problem, flow, 8, rule), full, rtol=0, atol=0.01)


def test_a_hole_behind_a_ridge_is_filled_and_the_valley_is_left_alone():
    problem = shipped("hcn_transfer", states=200)
    r = np.array([[1.7, 2.3, 1.8], [0.9, 2.525, 2.25], [1.3, 1.1, 1.5], [1.15, 2.2, 0.1]])
    raw = problem.molecule.energies(r) - problem.energy_limits.floor
    seen = problem.energy_limits(raw + problem.energy_limits.floor, r)
    assert np.all(raw[:2] < problem.survey.top)
    assert np.all(seen[:2] > 1.2 * problem.survey.top)
    np.testing.assert_allclose(seen[2:], raw[2:])
