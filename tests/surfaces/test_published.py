import numpy as np
import pytest
from models import reference

from nfgrid.molecule.coordinates import Jacobi, Umbrella, valence
from nfgrid.molecule.molecule import Molecule, Positions
from nfgrid.surfaces.published import SURFACES

SYSTEMS = {
    "h2s_ayt2": valence(3),
    "h2o_ps": valence(3),
    "h2co_ayty": valence(4),
    "nh3_pok": Umbrella(),
    "hcn_vqzano": Jacobi((12.0, 14.003074004251, 1.00782505)),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_shipped_surface_matches_an_independent_implementation(name):
    table = reference(f"{name}_check")
    molecule = Molecule((), SYSTEMS[name], SURFACES[name], ())
    np.testing.assert_allclose(molecule.energies(table[:, :-1]), table[:, -1], rtol=0, atol=1e-6)


def test_the_hcn_surface_does_not_depend_on_the_isotopes_or_the_frame():
    table = reference("hcn_vqzano_check")
    positions = Positions(SYSTEMS["hcn_vqzano"]).of(table[:, :-1])
    turn, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))
    moved = SURFACES["hcn_vqzano"](positions @ turn + [1.0, -2.0, 0.5])
    np.testing.assert_allclose(moved, table[:, -1], rtol=0, atol=1e-5)
