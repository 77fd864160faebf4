"""The molecular symmetry group: its elements, characters, names and nuclear-spin weights."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfgrid.molecule.isotopes import Atom
from nfgrid.symmetry.characters import real_characters
from nfgrid.symmetry.names import group_name, representation_names
from nfgrid.symmetry.permutations import (
    SAME_SHAPE,
    Element,
    central_inversion,
    elements_between,
    generated,
    is_straight,
    superposition,
)
from nfgrid.symmetry.spins import spin_character, spin_states


@dataclass(frozen=True)
class SymmetryGroup:
    """A group of permutations and inversions, the identity first.

    Three facts about the molecule's shape decide between names: which element is the inversion
    through its `centre` (g and u), whether it is a `straight` chain (Σ), and whether it `twists`
    into its mirror image (G₄).
    """

    elements: tuple[Element, ...]
    centre: Element | None = None
    straight: bool = False
    twists: bool = False

    @classmethod
    def of(cls, generators: Iterable[Element], positions: np.ndarray) -> "SymmetryGroup":
        """The group that some elements generate, named for a minimum at `positions` (atoms, 3).

        A straight triatomic keeps the names of a bent one, as its bending states are counted so.
        """
        elements = generated(generators, len(positions))
        if len(positions) < 4:
            return cls(elements)
        straight = is_straight(positions) and Element(elements[0].order, True) in elements
        centre = central_inversion(elements, positions)
        if centre and any(centre.after(e) != e.after(centre) for e in elements):
            centre = None
        chiral = all(
            superposition(e(positions), positions)[1] > SAME_SHAPE for e in elements if e.inverts
        )
        twists = chiral and len(elements) > 2 and any(e.inverts for e in elements)
        return cls(elements, centre, straight, twists)

    @classmethod
    def of_shape(cls, atoms: Sequence[Atom], positions: np.ndarray) -> "SymmetryGroup":
        """The point group of one geometry (atoms, 3), in Å."""
        labels = [(atom.element, atom.mass) for atom in atoms]
        return cls.of(elements_between(labels, positions, positions), positions)

    def to_text(self) -> str:
        """JSON for a store's attribute."""
        names, centre = [e.name for e in self.elements], self.centre and self.centre.name
        atoms = len(self.elements[0].order)
        shape = {"centre": centre, "straight": self.straight, "twists": self.twists}
        return json.dumps({"atoms": atoms, "elements": names} | shape)

    @classmethod
    def from_text(cls, text: str) -> "SymmetryGroup":
        """The inverse of `to_text`."""
        found = json.loads(text)
        elements = tuple(Element.parse(name, found["atoms"]) for name in found["elements"])
        centre = found["centre"] and Element.parse(found["centre"], found["atoms"])
        return cls(elements, centre, found["straight"], found["twists"])

    @cached_property
    def products(self) -> np.ndarray:
        """The number of `a.after(b)`, for every a and b."""
        numbers = {element: n for n, element in enumerate(self.elements)}
        return np.array([[numbers[a.after(b)] for b in self.elements] for a in self.elements])

    @cached_property
    def _table(self) -> tuple[tuple[str, ...], np.ndarray]:
        characters = real_characters(self.products)
        named = representation_names(self.elements, characters, self.centre, self.straight)
        rows = sorted(range(len(named)), key=lambda row: named[row][0])
        return tuple(named[row][1] for row in rows), characters[rows]

    @property
    def name(self) -> str:
        """Such as "C3v", "Td", "Dinfh" or "G4"."""
        if self.twists:
            return f"G{len(self.elements)}"
        return group_name(self.elements, self.centre, self.straight)

    @property
    def irreps(self) -> tuple[str, ...]:
        """The irreducible representations in ASCII, the totally symmetric one first."""
        return self._table[0]

    @property
    def characters(self) -> np.ndarray:
        """(irreps, elements). A pair of complex conjugates is one real representation."""
        return self._table[1]

    @property
    def dimensions(self) -> np.ndarray:
        """How many partners a level of each representation has."""
        return self.characters[:, 0].round().astype(int)

    @property
    def projectors(self) -> np.ndarray:
        """c (irreps, elements), such that Σ c g projects on each representation."""
        characters = self.characters
        return characters * characters[:, :1] / (characters**2).sum(axis=1, keepdims=True)

    def spin_weights(self, atoms: Sequence[Atom]) -> tuple[int, ...] | None:
        """The nuclear-spin degeneracy of a level of each representation; None for unknown spins.

        It counts all the partners of a degenerate level together, and every spin state of every
        nucleus, as ExoMol and HITRAN do.
        """
        states = [count for count in map(spin_states, atoms) if count]
        if len(states) < len(atoms):
            return None
        turns = [n for n, element in enumerate(self.elements) if not element.inverts]
        spins = [spin_character(self.elements[n], states) for n in turns]
        return tuple(round(x) for x in self.characters[:, turns] @ spins / len(turns))

    def correlated(self, generators: Sequence[Element], mask: int) -> tuple[str, ...]:
        """The representations with a partner that is odd under just the generators in `mask`.

        The generators commute and have order two, and bit k of `mask` stands for the k-th.
        """
        members, signs = [self.elements[0]], [1]
        for bit, generator in enumerate(generators):
            members += [generator.after(member) for member in members]
            signs += [sign * (-1) ** (mask >> bit & 1) for sign in signs]
        counts = self.characters[:, [self.elements.index(m) for m in members]] @ signs
        return tuple(name for name, n in zip(self.irreps, counts, strict=True) if n > 0.5)
