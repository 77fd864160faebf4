"""What ordinary molecules are like: the lengths and force constants of their bonds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfgrid.molecule.bonding import Bond, bond_tree
from nfgrid.molecule.isotopes import Atom, atomic_number, covalent_radius
from nfgrid.molecule.structure_checks import NOBLE_GASES, bond_ratios

_MDYN_PER_ANGSTROM = 50341.2  # in cm⁻¹/Å²
_PERIOD_ENDS = (2, 10, 18, 36, 54)
_CORES = (0.0, 0.34, 0.59, 0.72, 0.86, 0.95)
"""In Å, by period: each atom's share of the offset in Badger's rule."""
_NON_METALS = {*("H", "B", "C", "N", "O", "F", "Si", "P", "S", "Cl"), "As", "Se", "Br", "Te", "I"}
_WEAK = 0.1
"""A contact with less than this share of the stiffest bond's force constant is no bond."""


def usual_stiffness(a: Atom, b: Atom, length: float) -> float:
    """Badger's rule, k (r − d)³ = 1.86 mdyn Å², in cm⁻¹/Å². Most bonds obey it within 1.7 times."""
    offset = sum(_CORES[np.searchsorted(_PERIOD_ENDS, atomic_number(atom))] for atom in (a, b))
    return _MDYN_PER_ANGSTROM * 1.86 / max(length - offset, 0.1) ** 3


def _usual_ratios(a: Atom, b: Atom) -> tuple[float, float, float]:
    """The least, a typical and the greatest length of a bond, over the sum of covalent radii."""
    elements = {a.element, b.element}
    if elements == {"H"}:
        return 1.05, 1.25, 1.8
    if not elements <= _NON_METALS:
        return (0.78, 1.0, 1.25) if "H" in elements else (0.55, 0.9, 1.45)
    return (0.88, 0.99, 1.18) if "H" in elements else (0.72, 0.93, 1.32)


@dataclass(frozen=True, eq=False)
class Shape:
    """Atoms at `positions` in Å, and each pair's force constant in cm⁻¹/Å² (NaN if it is held)."""

    atoms: Sequence[Atom]
    positions: np.ndarray
    stiffness: np.ndarray

    def length(self, a: int, b: int) -> float:
        return float(np.linalg.norm(self.positions[a] - self.positions[b]))

    def _name(self, atom: int) -> str:
        return f"{self.atoms[atom].element}{atom + 1}"

    @classmethod
    def unstretched(cls, atoms: Sequence[Atom], positions: np.ndarray) -> "Shape":
        """A geometry alone, in which the tightest pairs stand for the stiffest."""
        return cls(atoms, positions, bond_ratios(atoms, positions).clip(1e-3, 1e3) ** -4)

    @cached_property
    def bonds(self) -> list[Bond]:
        """The stiffest pairs that join the atoms, less those held and the contacts of a complex."""
        tree = bond_tree(self.atoms, self.positions)
        if np.all(self.stiffness[np.triu_indices(len(self.atoms), 1)] > 0):
            joined, tree = {0}, []
            while outside := set(range(len(self.atoms))) - joined:
                tree.append(max(itertools.product(joined, outside), key=self.stiffness.__getitem__))
                joined.add(tree[-1][1])
        tree = [bond for bond in tree if self.stiffness[bond] > 0]
        least = _WEAK * max((self.stiffness[bond] for bond in tree), default=0)
        noble = {k for k, atom in enumerate(self.atoms) if atom.element in NOBLE_GASES}
        return [bond for bond in tree if self.stiffness[bond] >= least and not noble & set(bond)]

    @property
    def has_metal(self) -> bool:
        """Bonds to metals keep the rules only roughly."""
        return any(self.atoms[k].element not in _NON_METALS for bond in self.bonds for k in bond)

    @property
    def relative_stiffness(self) -> float:
        """How many times stiffer its bonds are than their lengths suggest: the median."""
        logarithms = [
            np.log(
                self.stiffness[a, b]
                / usual_stiffness(self.atoms[a], self.atoms[b], self.length(a, b))
            )
            for a, b in self.bonds
        ]
        return float(np.exp(np.median(logarithms))) if logarithms else 1.0

    def _ratio(self, a: int, b: int) -> float:
        return self.length(a, b) / (covalent_radius(self.atoms[a]) + covalent_radius(self.atoms[b]))

    @property
    def strain(self) -> float:
        """How far its bonds are from typical lengths. It ranks shapes that have no oddity."""
        total = 0.0
        for a, b in self.bonds:
            low, usual, high = _usual_ratios(self.atoms[a], self.atoms[b])
            total += (np.log(self._ratio(a, b) / usual) / np.log(high / low)) ** 2
        return total

    @property
    def oddities(self) -> list[str]:
        """What no ordinary molecule has, each as a clause."""
        atoms, bonds, found = self.atoms, self.bonds, []
        for a, b in bonds:
            low, _, high = _usual_ratios(atoms[a], atoms[b])
            if not low < (ratio := self._ratio(a, b)) < high:
                found.append(
                    f"the bond {self._name(a)}–{self._name(b)} is too "
                    f"{'short' if ratio <= low else 'long'}, at {self.length(a, b):.2f} Å"
                )
        partners = [[a + b - k for a, b in bonds if k in (a, b)] for k in range(len(atoms))]
        if all(atom.element in _NON_METALS - {"B"} for atom in atoms):
            found += [
                f"{self._name(k)} has {len(near)} bonds"
                for k, near in enumerate(partners)
                if atoms[k].element == "H"
                and near[1:]
                and {atoms[n].element for n in near} != {"H"}
            ]
        distances = np.sort(np.linalg.norm(self.positions[:, None] - self.positions, axis=-1))
        for a, b in itertools.combinations(range(len(atoms)), 2):
            if len(partners[a]) != 1 or partners[a] != partners[b]:
                continue
            pair, centre = f"{self._name(a)} and {self._name(b)}", partners[a][0]
            if atoms[a].element != atoms[b].element:
                if np.abs(distances[a] - distances[b]).max() < 1e-3:
                    found.append(f"{pair} are alike, although they are different elements")
            elif abs(np.log(self.length(a, centre) / self.length(b, centre))) > 0.12:
                found.append(f"{pair} have very different bonds to {self._name(centre)}")
        return found
