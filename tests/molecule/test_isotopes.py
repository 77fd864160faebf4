from fractions import Fraction
from pathlib import Path

import periodictable
import pytest
from ase.data import atomic_masses_common, chemical_symbols

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import nuclear_spin, parse_atom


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


def test_every_natural_isotope_has_the_mass_of_ame2020_and_a_spin():
    for row in (Path(__file__).parents[1] / "reference/isotope_masses.csv").read_text().split()[1:]:
        label, mass = row.split(",")
        assert parse_atom(label).mass == pytest.approx(float(mass), abs=1e-6)
        assert nuclear_spin(parse_atom(label)) is not None


def test_the_spins_are_those_of_the_neutron_scattering_table_but_for_its_misprints():
    assert periodictable.H[1].neutron is not None  # which loads that table
    differing = {
        f"{isotope.isotope}{element.symbol}": ours
        for element in list(periodictable.elements)
        for isotope in element
        if element.number and (theirs := getattr(isotope, "nuclear_spin", None))
        if (ours := nuclear_spin(parse_atom(f"{isotope.isotope}{element.symbol}")))
        != Fraction(theirs)
    }
    assert differing == {"77Se": 0.5, "177Hf": 3.5, "199Hg": 0.5}
    assert nuclear_spin(parse_atom("H@1.5")) is None
