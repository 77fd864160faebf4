"""The blocks of the Hamiltonian, which a commuting part of the symmetry group tells apart."""

from collections.abc import Sequence

import numpy as np

from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.operations import irrep_names
from nfgrid.symmetry.permutations import Element


def block_names(generators: Sequence[str], group: SymmetryGroup, in_full: bool) -> tuple[str, ...]:
    """By the bit mask of its odd generators, the representations in each block, as "A1/E".

    Unless `in_full`, the names are those of the generators' own group.
    """
    atoms = len(group.elements[0].order)
    if not (in_full and generators):
        return irrep_names(generators, atoms)
    elements = [Element.parse(name, atoms) for name in generators]
    flat = [Element(tuple(range(atoms)), True)] * (atoms == 3)  # and so even under the inversion
    masks = range(2 ** len(elements))
    # Only the half turn of a straight chain has a sign in a block that no representation has.
    return tuple("/".join(group.correlated([*elements, *flat], mask)) or "odd l" for mask in masks)


def block_signs(generators: Sequence[str], atoms: int) -> dict[Element, np.ndarray]:
    """Each product of the generators, and its sign in each block, by the block's bit mask."""
    masks = np.arange(2 ** len(generators))
    signs = {Element(tuple(range(atoms))): np.ones(len(masks))}
    flips = {
        Element.parse(name, atoms): 1 - 2 * (masks >> k & 1) for k, name in enumerate(generators)
    }
    if atoms <= 3:  # they are their own mirror image
        flips[Element(tuple(range(atoms)), True)] = np.ones(len(masks))
    if atoms == 2:
        flips[Element((1, 0))] = np.ones(len(masks))
    flips.pop(Element(tuple(range(atoms))), None)  # a straight chain's half turn
    for generator, flip in flips.items():
        signs |= {generator.after(element): flip * sign for element, sign in signs.items()}
    return signs
