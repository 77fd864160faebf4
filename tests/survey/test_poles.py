import numpy as np
import pytest

import nfgrid
from nfgrid.basis.families import functions, gauss
from nfgrid.errors import InputError
from nfgrid.units import HBAR2

HYDROGEN = 1.00782503223


@pytest.mark.parametrize("family", ["maxwell", "arc"])
def test_polynomials_in_the_angle_are_orthonormal_and_have_their_slopes(family):
    q, w = gauss(family, 62)
    values, _ = functions(family, 60, q)
    np.testing.assert_allclose(values * w @ values.T, np.eye(60), atol=1e-9)
    q, _ = gauss(family, 7)
    up, down = (functions(family, 8, q + step)[0] for step in (1e-7, -1e-7))
    np.testing.assert_allclose(functions(family, 8, q)[1], (up - down) / 2e-7, 1e-5, 1e-6)


def pendulum(stiffness, m):
    """The levels of a hydrogen 1 Å from a fixed point in stiffness · (1 − cos θ), in the Yₗₘ."""
    n = np.arange(abs(m), 70.0)
    cosine = np.sqrt((n[1:] ** 2 - m**2) / (4 * n[1:] ** 2 - 1))
    rotor = HBAR2 / (2 * HYDROGEN) * n * (n + 1)
    return np.linalg.eigvalsh(np.diag(rotor + stiffness) - stiffness * np.diag(cosine, -1))[:4]


def two_pendulums(tmp_path, stiffness, **keys):
    def potential(x):
        axis = (x[:, 1] - x[:, 0]) / 1.2
        return stiffness * (2 + ((x[:, 2] - x[:, 0] - x[:, 3] + x[:, 1]) * axis).sum(axis=1))

    rows = "C@1e9\nC@1e9 1 1.2\nH 1 1.0 2 175\nH 2 1.0 1 175 3 120\n"
    (tmp_path / "chain.zmat").write_text(rows)
    zmatrix = str(tmp_path / "chain.zmat")
    return nfgrid.prepare(potential=potential, zmatrix=zmatrix, frozen=[1, 2, 3], states=5, **keys)


@pytest.mark.parametrize(("stiffness", "family"), [(9000.0, "maxwell"), (30.0, "arc")])
def test_two_straight_angles_and_their_dihedral_are_two_spherical_pendulums(
    tmp_path, stiffness, family
):
    problem = two_pendulums(tmp_path, stiffness)
    assert problem.basis(2).families == (family, family, "fourier")
    flow = nfgrid.train(problem, kind="linear", steps=0)
    levels = nfgrid.Hamiltonian(flow, pmax=18).levels()
    pairs = [np.add.outer(pendulum(stiffness, m), pendulum(stiffness, m)) for m in range(-2, 3)]
    np.testing.assert_allclose(levels["energy"], np.sort(pairs, axis=None)[:5], atol=2e-3)
    assert levels["symmetry"].values[0] == "Sigma_g+"


def test_functions_that_are_even_in_the_angle_are_refused_beside_a_dihedral(tmp_path):
    with pytest.raises(InputError, match=r'a3 is straight, the dihedral d4 .* "maxwell"'):
        two_pendulums(tmp_path, 9000.0, families=["laguerre", "laguerre", "fourier"])
