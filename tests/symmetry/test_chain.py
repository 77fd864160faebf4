"""A straight chain's shells and sliced grid, against the whole Cartesian problem and a model."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import nfgrid
from nfgrid.basis.fitted import FittedRule
from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.basis.shells import on_slice, still_functions, whole_shells
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.flow import Flow
from nfgrid.flow.ranges import CoordinateRanges

MODEL = Path(__file__).parents[2] / "benchmarks" / "symmetric" / "pendulums.py"
PARITIES = {
    "symmetric": (0, 0, 1, 4, 7, 5, 6),
    "none": (0,) * 7,
    "five atoms": (0,) * 4 + (2, 3) * 3,
}


def values(basis, q):
    """Every function at the points, (points, functions)."""
    quanta = basis.polyad.quanta
    return np.prod([basis.table(k, x)[0, quanta[:, k]] for k, x in enumerate(q.T)], axis=0).T


def turned(q, angle):
    first, result = (q.shape[1] + 2) // 3, q.copy()
    z = (q[:, first::2] + 1j * q[:, first + 1 :: 2]) * np.exp(1j * angle)
    result[:, first::2], result[:, first + 1 :: 2] = z.real, z.imag
    return result


def shells(parities):
    d = len(parities)
    quanta = np.random.default_rng(d).multinomial(4, np.ones(d) / d, 6)
    return Basis(("hermite",) * d, whole_shells(quanta, (1,) * d, parities))


def test_two_bends_have_as_many_still_functions_as_the_oscillators_have_sigma_states():
    polyad = Polyad((9, 9, 9, 1, 1, 1, 1), 6, PARITIES["symmetric"])
    assert still_functions(polyad)[0].shape[1] == 1 + 4 + 9 + 16


@pytest.mark.parametrize("parities", PARITIES.values(), ids=PARITIES)
def test_still_functions_do_not_turn_and_are_orthonormal_on_the_slice(parities):
    basis, d = shells(parities), len(parities)
    still, irreps = still_functions(basis.polyad)
    q = np.random.default_rng(0).standard_normal((20, d))
    here = values(basis, q) @ still
    np.testing.assert_allclose(values(basis, turned(q, 0.7)) @ still, here, atol=1e-13)

    grid = FittedRule((None,) * d, basis.polyad.counts, 0.0, sliced=True)(basis)
    node, weight = grid.points(0, grid.size)
    smaller, onto = on_slice(basis.polyad)
    table = values(Basis(basis.families, smaller), grid.coordinates(node)) @ (onto @ still)
    overlaps = (table.T * weight) @ table * (irreps[:, None] == irreps)
    np.testing.assert_allclose(overlaps, np.eye(len(irreps)), atol=1e-12)


def test_a_chains_flow_commutes_with_turns_and_has_the_derivatives_that_it_states():
    one, steepness = np.ones(7), np.array([2.0, 2, 2, 0, 0, 0, 0])
    given = -9 * one, 9 * one, steepness / 2, 0.1 * one, np.eye(7), (0,) * 7, np.eye(7), steepness
    ranges = CoordinateRanges(("hermite",) * 7, *given, chain=True)
    flow, generator = (
        Flow.start(ranges, Architecture("coupling", degree=2)),
        np.random.default_rng(1),
    )
    ties = flow.tying()
    flow = flow.moved(ties.expand(generator.normal(0, 0.1, ties.places.max() + 1)))
    q, step = generator.standard_normal((5, 7)), 1e-5 * generator.standard_normal(7)
    image, ahead, behind = (flow.image(q + s) for s in (0, step, -step))
    np.testing.assert_allclose(flow.image(turned(q, 0.7)).r, turned(image.r, 0.7), atol=1e-13)
    np.testing.assert_allclose(ahead.r - behind.r, 2 * image.jacobian @ step, atol=1e-12)
    swell = np.log(np.linalg.det(ahead.jacobian) / np.linalg.det(behind.jacobian))
    np.testing.assert_allclose(swell, 2 * image.slope @ step, atol=1e-12)
    np.testing.assert_allclose(flow.inverse(image.r), q, atol=1e-9)


@pytest.fixture(scope="module")
def pendulums(tmp_path_factory):
    """The model's own levels, and nfgrid's, of which all but the first bases are iterated."""
    model, path = runpy.run_path(str(MODEL)), tmp_path_factory.mktemp("chain") / "hcch.zmat"
    path.write_text("C\nC 1 1.25\nH 1 1.01 2 175\nH 2 1.11 1 175 3 60\n")
    problem = nfgrid.prepare(zmatrix=str(path), potential=model["energy"], states=6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nfgrid.solve.still._EXACT_SIZE", 400)
        found = nfgrid.converge(problem, start=nfgrid.train(problem, steps=0), tolerance=0.1)
    return model["levels"](6), found


def test_a_chain_has_the_levels_that_spherical_harmonics_give_in_jacobi_vectors(pendulums):
    known, levels = pendulums[0], pendulums[1].levels
    assert np.all(np.abs(levels["energy"] - known) <= levels["error"])
    assert levels["error"].max() <= 0.1
    assert [name[6:] for name in levels["symmetry"].values] == ["g+", "g+", "u+", "u-", "g+", "g+"]


def test_a_chains_iterated_states_are_those_of_its_matrix_and_of_its_operator(pendulums):
    hamiltonian, levels = pendulums[1].hamiltonian, pendulums[1].levels
    matrix, x = hamiltonian.matrix(), np.random.default_rng(0).standard_normal(hamiltonian.size)
    assert levels["residual"].min() > 0
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix)[:6], levels["variational"], atol=1e-4)
    np.testing.assert_allclose(hamiltonian.operator() @ x, matrix @ x, atol=1e-6)


def test_a_chain_bends_as_far_along_y_as_along_x_although_its_grid_is_a_slice(pendulums):
    found, signs = pendulums[1], np.array([0, 0, 0, 1, -1, 2, -2])
    excess = nfgrid.expectations(
        found.hamiltonian, found.levels, lambda r: r**2 @ signs, internal=True
    )
    np.testing.assert_allclose(excess, 0, atol=1e-7)
