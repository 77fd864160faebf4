import numpy as np
import pytest
from models import reference

from nfgrid.dipoles.dipole import check_dipole
from nfgrid.dipoles.published import DIPOLES
from nfgrid.symmetry.permutations import Element


def in_plane(x, z):
    return np.stack([x, 0 * x, z], axis=1)


def geometries_and_dipoles(name):
    table = reference("h2co_ayty_dipole_check" if name == "h2co_ayty" else f"{name}_check")
    if table.shape[1] > 5:
        return table[:, :-3].reshape(-1, 4, 3), table[:, -3:]
    r, s, angle, first, second = table.T
    if name == "hcn_vanmourik":
        share = 12 / (12 + 14.003074004251)
        atoms = (
            (0 * r, (share - 1) * r),
            (0 * r, share * r),
            (s * np.sin(angle), -s * np.cos(angle)),
        )
    else:
        x, z = np.sin(angle / 2), np.cos(angle / 2)
        atoms = (0 * r, 0 * r), (r * x, r * z), (-s * x, s * z)
    return np.stack([in_plane(*atom) for atom in atoms], axis=1), in_plane(second, first)


@pytest.mark.parametrize("name", DIPOLES)
def test_a_shipped_dipole_matches_an_independent_implementation(name):
    positions, expected = geometries_and_dipoles(name)
    np.testing.assert_allclose(DIPOLES[name](positions), expected, rtol=0, atol=2e-7)


@pytest.mark.parametrize("name", DIPOLES)
def test_a_shipped_dipole_is_a_vector_with_its_molecules_symmetry(name):
    positions, _ = geometries_and_dipoles(name)
    atoms = positions.shape[1]
    swaps = [Element.parse(f"({atoms - 1} {atoms})", atoms)] * (name != "hcn_vanmourik")
    check_dipole(DIPOLES[name], positions, swaps, 0)
