"""One vibrational function is a rigid rotor, which has closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nfgrid.rotation.body.rotor import PAIRS, Rotor
from nfgrid.rotation.manifold import solve_manifold
from nfgrid.rotation.matrices import RotationMatrices
from nfgrid.spectra.lines import strengths
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.permutations import Element


def rigid(constants, dipole=(0, 0, 1), turn=(0, 0, 0)):
    axes, one = Rotation.from_rotvec(turn).as_matrix(), np.zeros(1, int)
    tensor = axes @ np.diag(constants) @ axes.T
    terms = np.array([*(tensor[pair] for pair in PAIRS), 0, 0, 0]).reshape(9, 1, 1)
    rotor = Rotor(SymmetryGroup((Element((0, 1, 2, 3)),)), np.eye(3)[None], (), (1,))
    functions = 0.0 * one, 0.0 * one, np.array(["0"]), one, one, one
    moment = (axes @ dipole).reshape(3, 1, 1)
    return RotationMatrices(rotor, *functions, terms, moment, np.zeros((0, 1, 1)), np.inf)


def manifolds(matrices, *js):
    return [solve_manifold(matrices, j, 1e6, 1e-9) for j in js]


def test_an_asymmetric_top_has_its_closed_forms_and_their_labels():
    a, b, c = 9.0, 4.0, 2.5
    one, two = (x.levels for x in manifolds(rigid((b, c, a)), 1, 2))
    np.testing.assert_allclose(one["energy"], [b + c, a + c, a + b])
    root = 2 * np.sqrt((b - c) ** 2 + (a - c) * (a - b))
    middle = [a + b + 4 * c, a + 4 * b + c, 4 * a + b + c]
    np.testing.assert_allclose(
        two["energy"], [2 * (a + b + c) - root, *middle, 2 * (a + b + c) + root]
    )
    assert list(zip(two["k"], two["kc"], strict=True)) == [(0, 2), (1, 2), (1, 1), (2, 1), (2, 0)]


@pytest.mark.parametrize("j", [0, 3, 40])
def test_a_symmetric_top_has_the_honl_london_factors(j):
    matrices, k = rigid((1.0, 1.0, 5.0)), np.arange(j + 1)
    low, high = manifolds(matrices, j, j + 1)
    np.testing.assert_allclose(
        low.levels["energy"], j * (j + 1) + 4 * low.levels["k"] ** 2, atol=1e-9
    )
    rising = ((j + 1) ** 2 - k**2) / (j + 1)
    staying = (2 * j + 1) * k**2 / max(j * (j + 1), 1)
    for upper_j, upper, expected in ((j + 1, high, rising), (j, low, staying)):
        found = strengths(matrices, j, low, upper_j, upper).sum(axis=0)
        np.testing.assert_allclose(found, expected[low.levels["k"]], rtol=1e-5, atol=1e-9)


def three(low, high):
    return st.tuples(*[st.floats(low, high)] * 3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(three(0.5, 20), three(-2, 2), three(-2, 2), st.integers(1, 6))
def test_in_any_axes_the_levels_are_the_same_and_the_strengths_sum_to_the_dipole(
    constants, dipole, turn, j
):
    matrices = rigid(constants, dipole, turn)
    before, own, after = manifolds(matrices, j - 1, j, j + 1)
    (upright,) = manifolds(rigid(constants), j)
    np.testing.assert_allclose(own.levels["energy"], upright.levels["energy"], atol=1e-8)
    total = strengths(matrices, j - 1, before, j, own).sum(axis=1)
    total += strengths(matrices, j, own, j, own).sum(axis=0)
    total += strengths(matrices, j, own, j + 1, after).sum(axis=0)
    np.testing.assert_allclose(total, (2 * j + 1) * np.square(dipole).sum(), rtol=1e-5, atol=1e-9)
