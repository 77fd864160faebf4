import pytest
from ase.data import atomic_masses_common, chemical_symbols

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import parse_atom


def test_an_element_is_its_most_abundant_isotope_as_in_ase():
    for number in [*range(1, 43), 53, 82, 92]:
        mass = parse_atom(chemical_symbols[number]).mass
        assert mass == pytest.approx(atomic_masses_common[number], abs=1e-4)


@pytest.mark.parametrize(
    ("spellings", "mass"),
    [
        ("D d 2H H2 H(Iso=2)", 2.014101778),
        ("T 3H", 3.016049281),
        ("13C C13 c-13 ¹³C C(iso=13)", 13.003354835),
        ("C 12C", 12.0),
        ("H@2.0141 h@2.0141D0 H(Iso=2.0141)", 2.0141),
    ],
)
def test_every_spelling_of_an_isotope_gives_one_atom(spellings, mass, caplog):
    (atom,) = {parse_atom(text) for text in spellings.split()}
    assert atom.mass == pytest.approx(mass, abs=1e-8)
    assert parse_atom(atom.label) == atom
    assert not caplog.records


def test_a_mass_in_electron_masses_gets_a_warning(caplog):
    assert parse_atom("H@1837.15").mass == 1837.15
    assert "far from any isotope" in caplog.text


@pytest.mark.parametrize("text", ["", "Hh", "X", "99C", "0H", "13C14", "3D", "H@0", "H@nan", "H@"])
def test_an_impossible_atom_is_refused(text):
    with pytest.raises(InputError):
        parse_atom(text)
