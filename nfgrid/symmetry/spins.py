"""Nuclear spins, and how a permutation acts on their states."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

import periodictable

from nfgrid.molecule.isotopes import Atom
from nfgrid.symmetry.permutations import Element


def spin_states(atom: Atom) -> int | None:
    """2I + 1, or None if the nucleus is unknown."""
    element, nucleons = periodictable.elements.symbol(atom.element), round(atom.mass)
    if nucleons not in element.isotopes:
        return None
    if nucleons % 2 == element.number % 2 == 0:
        return 1
    isotope = element[nucleons]
    _ = isotope.neutron  # periodictable loads the spins with the neutron data
    spin = getattr(isotope, "nuclear_spin", None)
    return int(2 * Fraction(spin) + 1) if spin and re.fullmatch(r"\d+(/2)?", spin) else None


def spin_character(element: Element, states: Sequence[int]) -> int:
    """The character of the spin functions, with a minus sign for an odd permutation of fermions."""
    return math.prod(
        states[cycle[0]] * (-1 if states[cycle[0]] % 2 == len(cycle) % 2 == 0 else 1)
        for cycle in element.cycles
    )
