"""Second-order energies from the functions around a basis, and which of those to take in.

A function n outside the basis lowers a level E by about ⟨n|H|ψ⟩²/(Hₙₙ − E), its Epstein–Nesbet
term. The functions that are looked at, a few quanta beyond the basis, are its margin.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfgrid.basis.index_set import IndexSet, places
from nfgrid.basis.polyad import Basis
from nfgrid.basis.selected import Selected
from nfgrid.basis.shells import distinct, shells_of, whole_shells
from nfgrid.operators.operator import Operator
from nfgrid.solve.spectrum import Spectrum

_STRIDES = {"line": 1, "half-line": 2, "interval": 3, "circle": 4}
"""The quanta in one step into the margin. A wide motion couples functions that lie far apart."""


def twice_polar(domains: Sequence[str]) -> bool:
    """Whether two angles have polar functions, as in a ring.

    Each product of those reaches far up the walls, and only sums of many stay in the well. So a
    function's own second-order term shows only about a quarter of what it gains.
    """
    return sum(domain in ("half-line", "interval") for domain in domains) > 1


def with_margin(basis: Basis, doubled: np.ndarray | bool = False) -> Selected:
    """The basis and all functions within three steps of it, or five where that costs little.

    Steps are twice as long on the axes that are `doubled`, whose levels come in pairs.
    """
    lengths = np.array([_STRIDES[domain] for domain in basis.domains])
    grown, strides = basis.polyad, np.diag(lengths + lengths * doubled)
    for _ in range(3 if len(strides) > 3 else 5):
        quanta = (grown.quanta[:, None] + strides).reshape(-1, len(strides))
        grown = Selected(quanta, grown.weights, grown.parities)
    assert isinstance(grown, Selected)
    return grown


class SecondOrder(NamedTuple):
    """What the margin adds to each level of a spectrum, in cm⁻¹.

    Attributes
    ----------
    quanta
        The margin's functions, (functions, d).
    terms
        How far each of them lowers each level, (functions, states).
    amplitudes
        The first-order part of each state in each of them, (functions, states).
    shifts
        The change of each level, with the coupling of close levels through the margin.
    """

    quanta: np.ndarray
    terms: np.ndarray
    amplitudes: np.ndarray
    shifts: np.ndarray


def second_order(whole: Operator, kept: IndexSet, found: Spectrum) -> SecondOrder:
    """`found` are levels in `kept`, and `whole` is the Hamiltonian with the margin too."""
    outer = whole.polyad
    inside = places(kept.quanta, outer.quanta)
    margin = np.delete(np.arange(outer.size), inside)
    vectors = np.zeros((outer.size, len(found.energies)))
    vectors[inside] = found.vectors
    images, diagonal = whole.images_and_diagonal(vectors)
    couplings = images[margin] * (outer.irreps[margin, None] == found.irreps)
    # The shift of two levels alone stays finite, and is large for a function below the level.
    half = (diagonal[margin, None] - found.energies) / 2
    root = np.hypot(half, couplings)
    terms = np.where(half > 0, couplings**2 / (root + np.abs(half)).clip(1e-300), root - half)
    amplitudes = -couplings / (root + np.abs(half)).clip(1e-300)
    through = amplitudes.T @ couplings
    effective, shifts = np.diag(found.energies) + (through + through.T) / 2, 0 * found.energies
    for irrep in np.unique(found.irreps):
        own = np.flatnonzero(found.irreps == irrep)
        shifts[own] = np.linalg.eigvalsh(effective[np.ix_(own, own)]) - found.energies[own]
    return SecondOrder(outer.quanta[margin], terms, amplitudes, shifts)


def chosen(terms: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """Marks few functions, such that the terms of the rest add up to each state's goal or less."""
    taken = np.zeros(len(terms), bool)
    for state in np.argsort(-terms.sum(axis=0) / goals):
        left = np.where(taken, 0, terms[:, state])
        if left.sum() > goals[state]:
            order = np.argsort(left)
            taken[order[np.cumsum(left[order]) > goals[state]]] = True
    return taken


def grown(kept: IndexSet, second: SecondOrder, goals: np.ndarray) -> Selected:
    """The basis with those functions of its margin that leave each state its goal."""
    quanta = np.vstack([kept.quanta, second.quanta[chosen(second.terms, goals)]])
    return Selected(quanta, kept.weights, kept.parities)


def grown_in_shells(kept: IndexSet, second: SecondOrder, goals: np.ndarray) -> Selected:
    """The same for a straight chain, which takes in whole shells."""
    shells, shell = distinct(shells_of(second.quanta))
    terms = np.column_stack([np.bincount(shell, own, len(shells)) for own in second.terms.T])
    quanta = np.vstack([kept.quanta, second.quanta[chosen(terms, goals)[shell]]])
    return whole_shells(quanta, kept.weights, kept.parities)


def higher_orders(
    whole: Operator, kept: IndexSet, found: Spectrum, second: SecondOrder, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The third-order energy of these states, and about their fourth, from one more product H·x."""
    outer, energies, irreps = whole.polyad, found.energies[states], found.irreps[states]
    first = np.zeros((outer.size, len(states)))
    first[places(second.quanta, outer.quanta)] = second.amplitudes[:, states]
    images, diagonal = whole.images_and_diagonal(first)
    pull = (images - diagonal[:, None] * first) * (outer.irreps[:, None] == irreps)
    inside = places(kept.quanta, outer.quanta)
    pull[inside] -= found.vectors @ (found.vectors.T @ pull[inside])  # `shifts` has this part
    gaps = np.abs(diagonal[:, None] - energies).clip(np.ptp(found.energies) / 4 + 1.0)
    return (first * pull).sum(axis=0), -(pull**2 / gaps).sum(axis=0)
