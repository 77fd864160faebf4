"""The selected basis of ladder operators, against dense matrices and closed forms."""

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

from nfgrid.forcefield.field import ForceField
from nfgrid.ladder import block, couplings
from nfgrid.ladder.couplings import Couplings, SparseMatrix, expectations
from nfgrid.ladder.rounds import converge
from nfgrid.ladder.second_order import second_order
from nfgrid.ladder.terms import Terms
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.runtime.local import LocalExecutor

ONE = LocalExecutor(1)


def field_of(terms):
    powers = np.array(list(terms))
    names = tuple(f"q{k + 1}" for k in range(powers.shape[1]))
    return ForceField(names, powers, np.array(list(terms.values()), float))


def random_field(seed, modes=3):
    """Bounded, with strong cubic terms, and even in its last mode for an odd seed."""
    rng, unit, terms = np.random.default_rng(seed), np.eye(modes, dtype=int), {}
    for powers in itertools.product(range(5), repeat=modes):
        if sum(powers) in (3, 4) and not (seed % 2 and powers[-1] % 2):
            terms[powers] = rng.normal() * (25 if sum(powers) == 3 else 1.5)
    for row in unit:
        terms[tuple(2 * row)], terms[tuple(4 * row)] = rng.uniform(200, 800), rng.uniform(8, 25)
    return field_of(terms)


def product_matrix(field, size):
    """In every product of `size` functions a mode, from powers of the matrix of q."""
    lowering = np.diag(np.sqrt(np.arange(1, size + 10)), 1)
    q, d = (lowering + lowering.T) / np.sqrt(2), (lowering - lowering.T) / np.sqrt(2)

    def product(factors):
        return reduce(sparse.kron, [sparse.csr_array(one[:size, :size]) for one in factors])

    power, modes = np.linalg.matrix_power, np.eye(len(field.names), dtype=int)
    potential = zip(
        field.coefficients, [[power(q, p) for p in row] for row in field.powers], strict=True
    )
    kinetic = zip(
        -field.wavenumbers / 2, [[power(d, 2 * p) for p in row] for row in modes], strict=True
    )
    return sum(c * product(factors).tocsr() for c, factors in (*potential, *kinetic))


def solve(field, states, tolerance, executor=ONE, **options):
    return converge(field.hamiltonian, field.parities, states, tolerance, executor, **options)


@pytest.mark.parametrize("part", [50, 10**6])
def test_the_elements_and_second_order_are_those_of_the_dense_matrix(part, monkeypatch):
    monkeypatch.setattr(couplings, "PART", part)
    field, rng = random_field(0), np.random.default_rng(0)
    dense, every = product_matrix(field, 9).toarray(), np.indices((9, 9, 9)).reshape(3, -1).T
    inside = rng.permutation(np.flatnonzero(every.max(axis=1) < 5))[:60]
    found = Couplings.of(field.hamiltonian, every[inside], rng.random(60), 0.0)
    executor = LocalExecutor(2)
    matrix, own = SparseMatrix(found, executor), dense[np.ix_(inside, inside)]
    assert matrix(np.eye(60)) == pytest.approx(own, abs=1e-9)
    assert matrix.corner(25) == pytest.approx(own[:25, :25], abs=1e-9)

    energies, vectors = (x[..., :5] for x in np.linalg.eigh(own))
    residuals = np.delete(dense[:, inside] @ vectors, inside, axis=0)
    gaps = np.delete(np.diag(dense), inside)[:, None] - energies
    expected = -residuals.T @ (residuals / np.hypot(gaps, residuals))
    outside = second_order(field.hamiltonian, found, energies, vectors, np.ones(5), 999, executor)
    assert outside.matrix == pytest.approx((expected + expected.T) / 2, rel=1e-4, abs=1e-3)


def test_an_expectation_counts_terms_of_any_degree_and_repeated_rows():
    rng, lowering = np.random.default_rng(1), np.diag(np.sqrt(np.arange(1, 7)), 1)
    up, down, values = rng.integers(5, size=(40, 2)), rng.integers(5, size=(40, 2)), rng.random(40)
    terms = Terms(np.vstack([up, down]), np.vstack([down, up]), np.tile(values, 2))
    power = np.linalg.matrix_power
    half = sum(
        value
        * np.kron(*(power(lowering.T, p) @ power(lowering, q) for p, q in zip(a, b, strict=True)))
        for a, b, value in zip(up, down, values, strict=True)
    )
    vectors, quanta = rng.normal(size=(49, 3)), np.indices((7, 7)).reshape(2, -1).T
    expected = np.diag(vectors.T @ (half + half.T) @ vectors)
    assert expectations(terms, quanta, vectors, ONE) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_errors_cover_the_distance_from_the_exact_levels(seed, monkeypatch):
    monkeypatch.setattr(block, "_EXACT_SIZE", 100)
    field = random_field(seed)
    matrix = product_matrix(field, 20)
    exact = np.sort(eigsh(matrix, 14, which="SA", tol=1e-11)[0])[:12]
    for tolerance in (1.0, 0.003):
        levels = solve(field, 12, tolerance, bounded=True)
        assert levels.errors.max() <= tolerance
        assert np.all(np.abs(levels.energies - exact) <= levels.errors)
    assert len(set(levels.spectrum.irreps)) == 1 + seed % 2


def test_coupled_and_displaced_oscillators_have_their_closed_form():
    modes, unit = 6, np.eye(6, dtype=int)
    omega, slope = 1000 * np.sqrt(np.arange(1, modes + 1) / 2), np.linspace(-90, 60, modes)
    force = np.diag(omega) + 70 * (1 - unit)
    terms = {tuple(unit[i]): slope[i] for i in range(modes)}
    for i, j in itertools.combinations_with_replacement(range(modes), 2):
        terms[tuple(unit[i] + unit[j])] = force[i, j] / (1 + (i == j))
    true = np.sqrt(np.linalg.eigvalsh(np.sqrt(np.outer(omega, omega)) * force))
    exact = np.sort((np.indices((5,) * modes).reshape(modes, -1).T + 0.5) @ true)[:15]
    exact -= slope @ np.linalg.solve(force, slope) / 2
    levels = solve(field_of(terms), 15, 0.001)
    assert np.all(np.abs(levels.energies - exact) <= levels.errors)
    assert levels.errors.max() <= 0.001


def test_uncoupled_degenerate_oscillators_give_every_partner():
    levels = solve(field_of({(2, 0, 0): 50, (0, 2, 0): 50, (0, 0, 2): 50}), 20, 0.001)
    assert levels.energies == pytest.approx(np.repeat([150, 250, 350, 450], [1, 3, 6, 10]))


def test_no_state_is_missed_where_first_order_is_far_off():
    """A nearly pure quartic oscillator beside a harmonic one, whose overtones fill its gaps."""
    field = field_of({(2, 0): 50, (4, 0): 1000, (0, 2): 105})
    own = np.linalg.eigvalsh(product_matrix(field_of({(2,): 50, (4,): 1000}), 300).toarray())
    exact = np.sort(np.add.outer(own[:9], 210 * (np.arange(20) + 0.5)).ravel())[:14]
    levels = solve(field, 14, 0.01, bounded=True)
    assert np.all(np.abs(levels.energies - exact) <= levels.errors)
    assert levels.errors.max() <= 0.01


def test_growth_stops_at_a_hole_with_the_levels_of_the_well():
    """V = 500 q² + 45 q³ has a barrier of 9,145 cm⁻¹. Complex scaling gives its resonances."""
    lowering, turn = np.diag(np.sqrt(np.arange(1, 150)), 1), np.exp(0.3j)
    q, d = turn * (lowering + lowering.T) / 2**0.5, (lowering - lowering.T) / 2**0.5 / turn
    poles = np.linalg.eigvals((-500 * d @ d + 500 * q @ q + 45 * q @ q @ q)[:140, :140])
    exact = np.sort(poles[np.abs(poles.imag) < 50].real)[:7]
    levels = solve(field_of({(2,): 500, (3,): 45}), 7, 1e-9)
    assert levels.leaks.all()
    assert np.all(np.abs(levels.energies - exact) <= levels.errors + 1e-8)
    assert levels.errors[0] < 1e-3


def test_the_limit_on_functions_is_kept_and_told():
    levels = solve(random_field(2), 10, 1e-6, most_functions=300)
    assert (levels.limit, len(levels.quanta)) == ("functions", 300)
    assert levels.errors.max() > 1e-6


def test_an_interrupted_run_goes_on_to_the_same_levels(tmp_path):
    field, saved, seen = random_field(1), CheckpointFile(tmp_path / "state.npz", ""), []
    whole = solve(field, 8, 0.001)

    def interrupt(blocks, errors):
        seen.append(errors.max())
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(field, 8, 0.001, checkpoint=saved, watch=interrupt)
    resumed = solve(field, 8, 0.001, checkpoint=saved, watch=interrupt)
    assert len(seen) == len(whole.sizes) + 1
    assert resumed.energies == pytest.approx(whole.energies, abs=1e-9)
    assert resumed.errors == pytest.approx(whole.errors)
