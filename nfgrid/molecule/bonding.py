"""Build a well-conditioned Z-matrix from Cartesian positions, along the bonds."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import Atom
from nfgrid.molecule.structure_checks import (
    IN_LINE,
    MAX_LENGTH,
    bond_ratios,
    check_apart,
    check_size,
    check_structure,
    sine,
)
from nfgrid.molecule.zmatrix import Row, ZMatrix

Bond = tuple[int, int]
"""An atom that is placed already, and one that is bonded to it."""

_WELL_BENT = math.sin(math.radians(20))


def from_positions(
    atoms: Sequence[Atom], positions: Sequence[Sequence[float]], lines: Sequence[int], name: str
) -> ZMatrix:
    """A Z-matrix for positions in Å, whose `atoms` keep the order given."""
    check_size(lines, name)
    points = np.array(positions, dtype=float)
    for line, point in zip(lines, points, strict=True):
        if np.abs(point).max() > MAX_LENGTH:
            raise InputError(
                f"{name}, line {line}: the atom is over {MAX_LENGTH:g} Å from the origin. "
                "Give positions in Å."
            )
    check_apart(points, lines, name)
    bonds = _neighbours(atoms, points)
    if len(atoms) > 3:
        points = _zigzag(points)
    placed = [max(range(len(atoms)), key=lambda atom: len(bonds[atom]))]
    rows = [Row(atoms[placed[0]], (), (), (), lines[placed[0]])]
    while len(placed) < len(atoms):
        chain = _next_chain(bonds, placed, points)
        if len(atoms) > 3 and _quality(points[list(chain)]) < IN_LINE:
            raise InputError(
                f"{name}, line {lines[chain[0]]}: the atoms are in line (collinear), so they "
                "define no dihedral. Write a Z-matrix with dummy atoms X off that line."
            )
        references = tuple(placed.index(atom) for atom in chain[1:])
        values = _measure(points[list(chain)])
        rows.append(Row(atoms[chain[0]], references, values, ("",) * len(values), lines[chain[0]]))
        placed.append(chain[0])
    order = () if placed == sorted(placed) else tuple(map(placed.index, range(len(atoms))))
    zmatrix = ZMatrix(tuple(rows), order=order)
    check_structure(zmatrix, name)
    return zmatrix


def _zigzag(points: np.ndarray) -> np.ndarray:
    """The same points, unless they are all in line: those are bent a little, to have dihedrals."""
    _, extents, axes = np.linalg.svd(points - points.mean(axis=0))
    if extents[1] > 0.03:
        return points
    places = (points @ axes[0]).argsort().argsort()
    return points + 0.04 * np.outer((-1) ** places, axes[1])


def bond_tree(atoms: Sequence[Atom], points: np.ndarray) -> list[Bond]:
    """The tightest bonds that join all the atoms, outwards from the one that has the most."""
    neighbours = _neighbours(atoms, points)
    placed, bonds = [max(range(len(atoms)), key=lambda atom: len(neighbours[atom]))], []
    for inner in placed:
        outer = [atom for atom in neighbours[inner] if atom not in placed]
        bonds += [(inner, atom) for atom in outer]
        placed += outer
    return bonds


def _neighbours(atoms: Sequence[Atom], points: np.ndarray) -> list[list[int]]:
    """Each atom's neighbours in the tree of tightest bonds, the backbone first.

    Among end atoms, an element that stands alone comes first. It then serves as the hinge of the
    like ones' angles, as O does for both H in H₂CO, which keeps them equivalent.
    """
    ratios = bond_ratios(atoms, points).round(6)
    bonds: list[list[int]] = [[] for _ in atoms]
    joined = [0]
    while outside := [atom for atom in range(len(atoms)) if atom not in joined]:
        _, a, b = min((ratios[a, b], a, b) for a in joined for b in outside)
        bonds[a].append(b)
        bonds[b].append(a)
        joined.append(b)

    def ranked(near: list[int]) -> list[int]:
        elements = [atoms[atom].element for atom in near]
        return sorted(near, key=lambda n: (-len(bonds[n]), elements.count(atoms[n].element), n))

    return [ranked(near) for near in bonds]


def _next_chain(bonds: list[list[int]], placed: list[int], points: np.ndarray) -> tuple[int, ...]:
    """The most natural next atom and its references that are well bent, or else the best bent."""
    best: tuple[int, ...] = ()
    highest = -1.0
    for chain in _chains(bonds, placed):
        quality = _quality(points[list(chain)])
        if quality >= _WELL_BENT:
            return chain
        if quality > highest:
            best, highest = chain, quality
    return best


def _chains(bonds: list[list[int]], placed: list[int]) -> Iterator[tuple[int, ...]]:
    """Every (atom, bonded, hinge, far) that could come next, those along bonds first."""

    def among(candidates: list[int], *taken: int) -> list[int]:
        return [n for n in dict.fromkeys(candidates) if n in placed and n not in taken]

    frontier = [(atom, bonded) for bonded in placed for atom in bonds[bonded] if atom not in placed]
    if len(placed) == 1:
        yield from frontier
    for along_bonds in (True, False):
        for atom, bonded in frontier:
            neighbours = [n for n in placed if n in bonds[bonded]]
            for hinge in among(neighbours if along_bonds else placed, bonded):
                if len(placed) == 2:
                    yield atom, bonded, hinge
                # A sibling first, so that one torsion turns a whole group such as CH₃.
                for far in among(neighbours + bonds[hinge] + placed, bonded, hinge):
                    yield atom, bonded, hinge, far


def _quality(chain: np.ndarray) -> float:
    """The smallest sine among a chain's angles."""
    return min((sine(*chain[n : n + 3]) for n in range(len(chain) - 2)), default=1.0)


def _measure(chain: np.ndarray) -> tuple[float, ...]:
    """The distance, angle and IUPAC dihedral of a chain, as far as it has them."""
    steps = np.diff(chain, axis=0)
    normals = np.cross(steps[:-1], steps[1:])
    values = [float(np.linalg.norm(steps[0]))]
    if len(chain) > 2:
        values.append(math.atan2(np.linalg.norm(normals[0]), -steps[0] @ steps[1]))
    if len(chain) > 3:
        across = np.linalg.norm(steps[1]) * (steps[0] @ normals[1])
        values.append(math.atan2(across, normals[0] @ normals[1]))
    return tuple(values)
