import pytest

from nfgrid.exchange.exomol import spin_weights
from nfgrid.molecule.isotopes import parse_atom


@pytest.mark.parametrize(
    ("atoms", "generators", "weights"),
    [
        ("C N H", [], [6]),
        ("O D D", ["(2 3)"], [6, 3]),
        ("O C O", ["(1 3)"], [1, 0]),
        ("C O H H", ["(3 4)", "*"], [1, 3, 1, 3]),
        ("O O H H", ["(1 2)(3 4)", "*"], [1, 3, 1, 3]),
        ("S H H", [], None),
        ("N H H H", ["(3 4)", "*"], None),
    ],
)
def test_spin_weights_are_the_textbooks_or_unknown(atoms, generators, weights):
    assert spin_weights([parse_atom(atom) for atom in atoms.split()], generators) == weights
