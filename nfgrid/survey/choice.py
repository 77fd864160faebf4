"""Coordinates chosen for the molecule: regular where it goes, and simple under its symmetry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule import coordinates as systems
from nfgrid.molecule.bonding import Bond, bond_tree, from_positions
from nfgrid.molecule.coordinates import Coordinates
from nfgrid.molecule.directions import bent_frame, straight_chain
from nfgrid.molecule.molecule import Molecule
from nfgrid.molecule.structure_checks import bond_ratios
from nfgrid.survey.minima import descend, natural_limits
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.images import locate
from nfgrid.symmetry.operations import simple_operations
from nfgrid.symmetry.permutations import Element, generated, superposition

_RING = np.cos(np.radians(80))
"""Three atoms are a ring if no angle is wider than this cosine allows."""
_STRAIGHT = np.cos(np.radians(25))
"""A chain is straight if its neighbouring bonds are this parallel."""
_FLAT = 0.2
"""Three bonds are in a plane if their unit vectors span less than this volume."""


class Choice(NamedTuple):
    """Coordinates, their values near the minimum, and a sentence on why they suit."""

    coordinates: Coordinates
    start: np.ndarray
    reason: str


def _apart_first(molecule: Molecule, three: list[int]) -> list[int]:
    """Three atoms with the like ones last."""
    atoms = [molecule.atoms[k] for k in three]
    masses, elements = [a.mass for a in atoms], [a.element for a in atoms]
    counts = [(masses.count(a.mass), elements.count(a.element)) for a in atoms]
    return [atom for _, atom in sorted(zip(counts, three, strict=True))]


def _ring(molecule: Molecule, x: np.ndarray) -> Choice | None:
    sides = np.sort(np.linalg.norm(x - np.roll(x, 1, axis=0), axis=1))
    if sides[0] ** 2 + sides[1] ** 2 - sides[2] ** 2 < 2 * sides[0] * sides[1] * _RING:
        return None
    if sides[2] > 1.25 * sides[0]:
        return None
    apex, *base = _apart_first(molecule, [0, 1, 2])
    elliptic = systems.Elliptic(tuple(atom.mass for atom in molecule.atoms), (*base, apex))
    start = locate(elliptic, x[None], np.array([sides[1], np.pi / 3, np.pi / 2]))[0]
    reason = (
        "The three atoms form a ring, which can open at any side. Its size and two elliptic angles "
        "cover every shape once, with all three straight forms at their ends."
    )
    return Choice(elliptic, start, reason)


def _umbrella(molecule: Molecule, x: np.ndarray, bonds: list[Bond]) -> Choice | None:
    centre, ends = bonds[0][0], _apart_first(molecule, sorted(outer for _, outer in bonds))
    lengths = np.linalg.norm(x[ends] - x[centre], axis=1)
    volume = np.linalg.det((x[ends] - x[centre]) / lengths[:, None])
    if abs(volume) < _FLAT and len({molecule.atoms[k].element for k in ends}) > 1:
        return None
    umbrella = systems.Umbrella((centre, *ends))
    start = locate(umbrella, x[None], np.array([*lengths, 0, 0, 0]))[0]
    reason = (
        "Three bonds meet in one atom. Umbrella coordinates treat them alike, and pass smoothly "
        "through the plane."
    )
    return Choice(umbrella, start, reason)


def _chain(molecule: Molecule, x: np.ndarray, bonds: list[Bond]) -> Choice | None:
    vectors = np.array([x[b] - x[a] for a, b in bonds])
    lengths = np.linalg.norm(vectors, axis=1)
    cosines = np.abs(vectors @ vectors.T) / np.outer(lengths, lengths)
    touching = np.array([[bool(set(a) & set(b)) for a in bonds] for b in bonds])
    if cosines[touching].min() < _STRAIGHT:
        return None
    straight = replace(molecule, coordinates=straight_chain(bonds, x, _masses(molecule)))
    start = np.pad(lengths, (0, straight.dimension - len(bonds)))
    reason = (
        "The atoms are in line, where a dihedral has no meaning. So each bend has two Cartesian "
        "components, and only states with no angular momentum about the axis are kept."
    )
    return Choice(straight.coordinates, start, reason)


def _masses(molecule: Molecule) -> np.ndarray:
    return np.array([atom.mass for atom in molecule.atoms])


def _symmetrised(group: SymmetryGroup, x: np.ndarray) -> np.ndarray:
    """The nearest shape that the group leaves exactly alone."""
    x = x - x.mean(axis=0)
    for _ in range(3):
        x = np.mean([e(x) @ superposition(e(x), x)[0] for e in group.elements], axis=0)
    return x


def _commuting(group: SymmetryGroup) -> list[Element]:
    """Generators of a large subgroup whose elements all have order two."""
    best: list[Element] = []
    exchanges = sorted((e for e in group.elements if e.period == 2), key=lambda e: e.rank)
    for first in exchanges:
        chosen = [first]
        for e in exchanges:
            commutes = all(e.after(other) == other.after(e) for other in chosen)
            if commutes and e not in generated(chosen, len(e.order)):
                chosen.append(e)
        best = max(best, chosen, key=len)
    return best


def _star(molecule: Molecule, bonds: list[Bond]) -> Choice:
    nudge = np.random.default_rng(0).uniform(0.005, 0.02, molecule.dimension)
    lowest = descend(molecule, np.array(molecule.start) - nudge, natural_limits(molecule))
    x = molecule.positions(lowest.r[None])[0]
    group = SymmetryGroup.of_shape(molecule.atoms, x)
    x, (centre, _), ends = _symmetrised(group, x), bonds[0], [outer for _, outer in bonds]
    actions = []
    for element in _commuting(group):
        turn = superposition(element(x), x)[0] * (-1 if element.inverts else 1)
        actions.append(np.kron(np.equal.outer(np.array(element.order)[ends], ends), turn.T))
    frame = bent_frame(bonds, x, _masses(molecule), actions)
    start = np.pad(np.linalg.norm(x[ends] - x[centre], axis=1), (0, len(frame.steps)))
    reason = (
        f"{len(bonds)} bonds meet in one atom, with more angles than can move on their own. Their "
        f"lengths are used, and steps of their directions that are adapted to {group.name}."
    )
    return Choice(frame, start, reason)


def _along_bonds(molecule: Molecule, x: np.ndarray) -> Choice | None:
    """A Z-matrix along the bonds, if the given one stretches others or hides a symmetry."""
    given, atoms = molecule.coordinates, molecule.atoms
    if not isinstance(given, systems.Internal) or len(given.references) > len(atoms):
        return None
    try:
        plain = from_positions(atoms, x.tolist(), range(len(atoms)), "")
    except InputError:
        return None
    ours = systems.internal(plain.references, plain.real_rows)
    if set(ours.chains) == set(given.chains):
        return None
    ratios, start = bond_ratios(atoms, x), np.array(plain.values)
    longest = [max(ratios[chain[:2]] for chain in z.chains) for z in (given, ours)]
    if longest[0] > 1.15 * longest[1]:
        return Choice(
            ours, start, "The Z-matrix has distances that are no bonds, so it is rebuilt."
        )
    rebuilt = replace(molecule, coordinates=ours, start=tuple(start))
    if simple_operations(rebuilt) > simple_operations(molecule):
        return Choice(ours, start, "The Z-matrix treats like atoms unequally, so it is rebuilt.")
    return None


def suited(molecule: Molecule) -> tuple[Molecule, str]:
    """The molecule in the coordinates that suit its shape, and why; or as it is, and no reason."""
    count = len(molecule.atoms)
    if count < 3 or molecule.dimension < 3 * count - 6:
        return molecule, ""
    x = molecule.positions(np.array([molecule.start]))[0]
    bonds = bond_tree(molecule.atoms, x)
    if count == 3:
        choice = _ring(molecule, x)
    elif len({inner for inner, _ in bonds}) == 1:
        choice = _umbrella(molecule, x, bonds) if count == 4 else _star(molecule, bonds)
    else:
        choice = _chain(molecule, x, bonds)
    if choice is None or np.isnan(choice.start).any():
        choice = _along_bonds(molecule, x)
    if choice is None:
        return molecule, ""
    return replace(
        molecule, coordinates=choice.coordinates, start=tuple(choice.start)
    ), choice.reason
