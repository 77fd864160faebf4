import numpy as np
import pytest
from scipy import special

from nfgrid.basis.families import functions, gauss

FAMILIES = ["hermite", "legendre", "laguerre", "fourier"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("count", [1, 7, 201, 401])
def test_functions_are_orthonormal_on_their_gauss_rule(family, count):
    q, w = gauss(family, count + 2)
    values, _ = functions(family, count, q)
    np.testing.assert_allclose(values * w @ values.T, np.eye(count), atol=2e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_derivatives_match_finite_differences(family):
    q, _ = gauss(family, 9)
    up, down = (functions(family, 30, q + step)[0] for step in (1e-6, -1e-6))
    np.testing.assert_allclose(functions(family, 30, q)[1], (up - down) / 2e-6, atol=2e-6)


def test_degree_200_matches_scipy():
    u = np.linspace(-0.99, 0.99, 41)
    legendre = np.sqrt(200.5) * special.eval_legendre(200, u)
    np.testing.assert_allclose(functions("legendre", 201, u)[0][200], legendre, atol=1e-11)
    q = np.linspace(-15, 15, 41)
    scale = np.exp(-(q**2) / 2 - special.gammaln(201) / 2) / np.pi**0.25
    hermite = special.eval_hermitenorm(200, np.sqrt(2) * q) * scale
    np.testing.assert_allclose(functions("hermite", 201, q)[0][200], hermite, atol=1e-11)
