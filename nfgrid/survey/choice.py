"""Coordinates chosen for the molecule: regular where it goes, and simple under its symmetry."""

import itertools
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


def _lowest_shape(molecule: Molecule) -> np.ndarray:
    """The positions at the minimum below the start, which may be a saddle."""
    nudge = np.random.default_rng(0).uniform(0.005, 0.02, molecule.dimension)
    lowest = descend(molecule, np.array(molecule.start) - nudge, natural_limits(molecule))
    return molecule.positions(lowest.r[None])[0]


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
    if len({molecule.atoms[k].element for k in ends}) > 1:
        arms = (lowest := _lowest_shape(molecule))[ends] - lowest[centre]
        if abs(np.linalg.det(arms)) < _FLAT * np.linalg.norm(arms, axis=1).prod():
            return None
    umbrella = systems.Umbrella((centre, *ends))
    start = locate(umbrella, x[None], np.array([*lengths, 0, 0, 0]))[0]
    reason = (
        "Three bonds meet in one atom. Umbrella coordinates treat them alike, and pass smoothly "
        "through the plane."
    )
    return Choice(umbrella, start, reason)


def _parallel(x: np.ndarray, bonds: list[Bond]) -> np.ndarray:
    """For each pair of bonds that meet, whether they are nearly in line."""
    units = [(x[b] - x[a]) / np.linalg.norm(x[b] - x[a]) for a, b in bonds]
    pairs = itertools.combinations(zip(bonds, units, strict=True), 2)
    return np.array([abs(u @ v) > _STRAIGHT for (a, u), (b, v) in pairs if set(a) & set(b)])


def _chain(molecule: Molecule, x: np.ndarray, bonds: list[Bond]) -> Choice | None:
    """None if the line is a barrier: the minima then form a ring, which polar coordinates suit."""
    chain = straight_chain(bonds, x, _masses(molecule))
    start = np.pad([np.linalg.norm(x[b] - x[a]) for a, b in bonds], (0, len(chain.steps)))
    straight = replace(molecule, coordinates=chain, start=tuple(start))
    nudge = 0.02 * (np.arange(len(start)) >= len(bonds))
    lowest = descend(straight, start + nudge, natural_limits(straight)).r
    if np.abs(lowest[len(bonds) :]).max() > 0.02:
        return None
    start[: len(bonds)] = lowest[: len(bonds)]
    reason = (
        "The atoms are in line, where a dihedral has no meaning. So each bend has two Cartesian "
        "components, and only states with no angular momentum about the axis are kept."
    )
    # Once more, so that the steps are the minimum's, whatever the start was.
    return Choice(
        straight_chain(bonds, straight.positions(start[None])[0], _masses(molecule)), start, reason
    )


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


def _directions(molecule: Molecule, bonds: list[Bond], x: np.ndarray, why: str) -> Choice:
    # The given coordinates may be singular at the minimum, so it is sought in steps from x.
    rough = bent_frame(bonds, x, _masses(molecule), [])
    start = np.pad([np.linalg.norm(x[b] - x[a]) for a, b in bonds], (0, len(rough.steps)))
    x = _lowest_shape(replace(molecule, coordinates=rough, start=tuple(start)))
    group = SymmetryGroup.of_shape(molecule.atoms, x)
    x, atoms = _symmetrised(group, x), np.eye(len(x))
    arms, actions = np.array([atoms[b] - atoms[a] for a, b in bonds]), []
    for element in _commuting(group):
        turn = superposition(element(x), x)[0] * (-1 if element.inverts else 1)
        actions.append(np.kron(arms @ atoms[list(element.order)] @ np.linalg.pinv(arms), turn.T))
    frame = bent_frame(bonds, x, _masses(molecule), actions)
    start = np.pad(np.linalg.norm(arms @ x, axis=1), (0, len(frame.steps)))
    reason = (
        f"{why} So the bonds' lengths are used, and steps of their directions that are adapted to "
        f"{group.name}."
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


def _in_order(choice: Choice, x: np.ndarray, system: str | None) -> Choice:
    """The same kind of coordinates with the atoms in other roles, if that makes them `system`."""
    if isinstance(choice.coordinates, systems.Umbrella | systems.Elliptic):
        for order in itertools.permutations(range(len(x))):
            other = replace(choice.coordinates, order=order)
            if other.system == system:
                return Choice(other, locate(other, x[None], choice.start)[0], choice.reason)
    return choice


def suited(molecule: Molecule, system: str | None = None) -> tuple[Molecule, str]:
    """The molecule in the coordinates that suit its shape, and why; or as it is, and no reason.

    `system` is that of a saved flow, which may be an isotopologue's.
    """
    count = len(molecule.atoms)
    if count < 3 or molecule.dimension < 3 * count - 6:
        return molecule, ""
    x = molecule.positions(np.array([molecule.start]))[0]
    bonds = bond_tree(molecule.atoms, x)
    if count == 3:
        choice = _ring(molecule, x)
    elif _parallel(x, bonds).all():
        choice = _chain(molecule, x, bonds)
    elif _parallel(x, bonds).any():
        why = "Two bonds are nearly in line, where a dihedral has no meaning."
        choice = _directions(molecule, bonds, x, why)
    elif len({inner for inner, _ in bonds}) > 1:
        choice = None
    elif count == 4:
        choice = _umbrella(molecule, x, bonds)
    else:
        why = f"{len(bonds)} bonds meet in one atom, with more angles than can move on their own."
        choice = _directions(molecule, bonds, x, why)
    choice = choice and _in_order(choice, x, system)
    if choice is None or np.isnan(choice.start).any():
        choice = _along_bonds(molecule, x)
    if choice is None:
        return molecule, ""
    return replace(
        molecule, coordinates=choice.coordinates, start=tuple(choice.start)
    ), choice.reason
