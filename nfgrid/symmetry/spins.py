"""Nuclear spins, and how a permutation acts on their states."""

import math
from collections.abc import Sequence

from nfgrid.molecule.isotopes import Atom, nuclear_spin
from nfgrid.symmetry.permutations import Element


def spin_states(atom: Atom) -> int | None:
    """2I + 1, or None if the nucleus is unknown."""
    spin = nuclear_spin(atom)
    return None if spin is None else round(2 * spin + 1)


def spin_character(element: Element, states: Sequence[int]) -> int:
    """The character of the spin functions, with a minus sign for an odd permutation of fermions."""
    return math.prod(
        states[cycle[0]] * (-1 if states[cycle[0]] % 2 == len(cycle) % 2 == 0 else 1)
        for cycle in element.cycles
    )
