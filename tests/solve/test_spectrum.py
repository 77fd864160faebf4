import numpy as np
import pytest
from models import bent, loss_on, shipped

from nfgrid.basis.quadrature import Rule
from nfgrid.errors import RunError
from nfgrid.solve import davidson as iteration
from nfgrid.solve import spectrum
from nfgrid.solve.davidson import Preconditioner, davidson
from nfgrid.solve.lapack import lowest_eigenpairs
from nfgrid.solve.spectrum import spectra
from nfgrid.workflow.levels import basis_error


@pytest.fixture
def operator(monkeypatch):
    monkeypatch.setattr(spectrum, "_EXACT_SIZE", 40)
    problem = shipped("h2s")
    return loss_on(problem, 16, Rule("pruned", 2, 1e-8)).operator(bent(problem.ranges, 0.05))


@pytest.mark.parametrize("solver", ["iterative", "matrix-free"])
def test_the_iterative_solvers_agree_with_the_dense_one(operator, solver):
    dense, found = (spectra(operator, [6, 14, 16], 16, name) for name in ("dense", solver))
    for pmax, expected in dense.items():
        np.testing.assert_allclose(found[pmax].energies, expected.energies, rtol=0, atol=1e-6)
        np.testing.assert_array_equal(found[pmax].irreps, expected.irreps)
    assert 1e-6 < found[16].residuals.max() <= iteration.RESIDUAL


def test_a_solver_that_does_not_converge_says_so(operator, monkeypatch):
    monkeypatch.setattr(iteration, "MOST_ITERATIONS", 2)
    with pytest.raises(RunError, match="did not converge"):
        spectra(operator, [16], 16, "iterative")


def test_davidson_misses_no_degenerate_level_nor_one_outside_the_preconditioners_block():
    noise = 30 * np.random.default_rng(0).normal(size=(100, 100))
    matrix = np.kron(np.diag(400.0 * np.arange(100)) + noise + noise.T, np.eye(3))
    matrix[250, 250] = 600.0
    helper = Preconditioner(*np.linalg.eigh(matrix[:31, :31]), np.diag(matrix))
    found = davidson(matrix.__matmul__, helper, 14)
    np.testing.assert_allclose(found.energies, np.linalg.eigvalsh(matrix)[:14], rtol=0, atol=1e-6)


@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.7, 0.8])
def test_the_basis_error_covers_a_geometric_tail(ratio):
    (estimate,) = basis_error([np.array([100 + ratio**n]) for n in range(3)])
    assert ratio**2 * (1 - 1e-9) <= estimate < 10 * ratio**2


def test_a_level_that_smaller_bases_lack_has_no_error_estimate():
    assert np.isnan(basis_error([np.ones(1), np.ones(2), np.ones(3)])).tolist() == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(("kind", "accuracy"), [(np.float32, 1e-4), (np.float64, 1e-12)])
@pytest.mark.parametrize(("size", "count"), [(1, 1), (40, 7), (9, 9)])
def test_part_of_a_spectrum_equals_that_part_of_the_whole(kind, accuracy, size, count):
    half = np.random.default_rng(size).normal(size=(size, size))
    values, vectors = lowest_eigenpairs(half + half.T, count, kind)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(half + half.T)[:count], atol=accuracy)
    np.testing.assert_allclose((half + half.T) @ vectors, vectors * values, atol=accuracy)
