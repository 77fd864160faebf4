"""The G-matrix against the closed forms of Wilson, Decius and Cross, and of orthogonal vectors."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.kernels.engine import NOTHING, engine_for
from nfgrid.molecule.coordinates import Frozen, Jacobi, Radau, valence
from nfgrid.molecule.metric import Metric

MASSES = (16.0, 1.0, 2.0)
geometries = st.tuples(st.floats(0.6, 2.5), st.floats(0.6, 2.5), st.floats(0.1, 3.0))
seeded = settings(max_examples=25, deadline=None, derandomize=True)


def metric(coordinates, r, masses=MASSES):
    return [x[0] for x in engine_for().apply(Metric(masses, coordinates), NOTHING, np.array([r]))]


def wilson(r1, r2, angle):
    centre, one, two = 1 / np.array(MASSES)
    cos, sin = np.cos(angle), np.sin(angle)
    bend = (one + centre) / r1**2 + (two + centre) / r2**2 - 2 * centre * cos / (r1 * r2)
    return np.array(
        [
            [centre + one, centre * cos, -centre * sin / r2],
            [centre * cos, centre + two, -centre * sin / r1],
            [-centre * sin / r2, -centre * sin / r1, bend],
        ]
    )


@seeded
@given(geometries)
def test_valence_coordinates_have_wilsons_g_matrix_and_the_volume_r2_r2_sin(r):
    g_matrix, volume = metric(valence(3), r)
    np.testing.assert_allclose(g_matrix, wilson(*r), atol=1e-10)
    np.testing.assert_allclose(volume, [-1 / r[0], -1 / r[1], -0.5 / np.tan(r[2])], atol=1e-9)


@seeded
@given(geometries)
def test_jacobi_and_radau_coordinates_have_a_diagonal_g_matrix(r):
    a, b, c = MASSES
    for system, inverse in (
        (Jacobi(MASSES), np.array([1 / a + 1 / b, 1 / (a + b) + 1 / c])),
        (Radau(MASSES), np.array([1 / b, 1 / c])),
    ):
        expected = np.diag([*inverse, inverse @ np.array(r[:2]) ** -2.0])
        np.testing.assert_allclose(metric(system, r)[0], expected, atol=1e-10)


def test_a_diatomic_has_its_reduced_mass():
    g_matrix, volume = metric(valence(2), [1.3], (1.0, 35.0))
    np.testing.assert_allclose([g_matrix[0, 0], volume[0]], [1 + 1 / 35, -1 / 1.3])


def test_freezing_a_bond_takes_the_block_of_the_inverse_and_not_of_g():
    g_matrix, _ = metric(Frozen(valence(3), (None, 1.1, None)), [1.0, 1.9])
    active = np.ix_([0, 2], [0, 2])
    expected = np.linalg.inv(np.linalg.inv(wilson(1.0, 1.1, 1.9))[active])
    np.testing.assert_allclose(g_matrix, expected, atol=1e-12)
    assert abs(g_matrix - wilson(1.0, 1.1, 1.9)[active]).max() > 1e-3
