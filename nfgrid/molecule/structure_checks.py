"""Checks that a structure read from a file can be placed, and is likely to be what was meant."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import Atom, covalent_radius
from nfgrid.molecule.zmatrix import MAX_ROWS, ZMatrix, place
from nfgrid.units import BOHR

MAX_BYTES = 2**20
"""The largest structure file."""

MAX_LENGTH = 1000.0
"""The largest distance in Å."""

IN_LINE = math.sin(math.radians(0.5))
"""Three atoms count as collinear where the sine of their angle is below this."""

NOBLE_GASES = ("He", "Ne", "Ar", "Kr", "Xe", "Rn")

_TOUCHING = 0.1  # Å


def check_size(lines: Sequence[int], name: str) -> None:
    """Refuse too few or too many rows, given the line of each."""
    if len(lines) < 2:
        raise InputError(
            f"{name} has fewer than two atoms, so nothing can vibrate. "
            "Give one row for each atom, as in 'S', 'H 1 1.34' and 'H 1 1.34 2 92'."
        )
    if len(lines) > MAX_ROWS:
        raise InputError(
            f"{name}, line {lines[MAX_ROWS]}: the structure has {len(lines)} rows, "
            f"but the limit is {MAX_ROWS}. Use a smaller model of the molecule."
        )


def check_structure(zmatrix: ZMatrix, name: str) -> None:
    """Refuse values that place no molecule, and warn of lengths that suit another unit."""
    rows = zmatrix.rows
    lines = [rows[row].line for row in zmatrix.real_rows]
    check_size(lines, name)
    positions = np.zeros((1, 3))
    for index, row in enumerate(rows[1:], 1):
        where = f"{name}, line {row.line}"
        if not 1e-3 <= row.values[0] <= MAX_LENGTH:
            raise InputError(
                f"{where}: the distance is {row.values[0]:g} Å. "
                f"It must be positive, between 0.001 and {MAX_LENGTH:g} Å."
            )
        if index > 1 and not 0 <= row.values[1] <= math.pi + 1e-12:
            raise InputError(
                f"{where}: the angle is {math.degrees(row.values[1]):g}°. "
                "It must lie between 0° and 180°; only a dihedral has a sign."
            )
        if index > 2 and abs(row.values[2]) > 4 * math.pi:
            raise InputError(f"{where}: the dihedral is over two full turns. Give it within ±360°.")
        if index > 2 and sine(*positions[list(row.references)]) < IN_LINE:
            a, b, c = (reference + 1 for reference in row.references)
            raise InputError(
                f"{where}: the dihedral is undefined, because its reference atoms {a}, {b} and {c} "
                "are in line (collinear). Add a dummy atom X off that line, and refer to it."
            )
        part = ZMatrix(rows[: index + 1])
        positions = place(part.references, np.array(part.values), np)
    real = positions[list(zmatrix.real_rows)]
    check_apart(real, lines, name)
    _warn_of_unit(zmatrix.atoms, real, name)


def check_apart(positions: np.ndarray, lines: Sequence[int], name: str) -> None:
    """Refuse atoms that lie on top of each other."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    for later, earlier in np.argwhere(np.tril(distances < _TOUCHING, -1)):
        raise InputError(
            f"{name}, line {lines[later]}: this atom is {distances[later, earlier]:.3f} Å from "
            f"the one on line {lines[earlier]}. Check for a repeated row, and that lengths are "
            "in Å and angles in degrees."
        )


def sine(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> float:
    """The sine of the angle at `b`, or 0 where it has none."""
    u, v = a - b, c - b
    uu, vv = float(u @ u), float(v @ v)
    return math.sqrt(max(0.0, 1 - float(u @ v) ** 2 / (uu * vv))) if min(uu, vv) > 1e-12 else 0.0


def bond_ratios(atoms: Sequence[Atom], positions: np.ndarray) -> np.ndarray:
    """Each pair's distance over the sum of its covalent radii, with an infinite diagonal."""
    radii = np.array([covalent_radius(atom) for atom in atoms])
    ratios = np.linalg.norm(positions[:, None] - positions, axis=-1) / (radii[:, None] + radii)
    np.fill_diagonal(ratios, np.inf)
    return ratios


def misread_unit(atoms: Sequence[Atom], positions: np.ndarray) -> str | None:
    """ "bohr" if lengths taken as Å only make sense in bohr, and "angstrom" for the reverse."""
    bonding = [k for k, atom in enumerate(atoms) if atom.element not in NOBLE_GASES]
    if len(bonding) < 2:
        return None
    # Real bonds run from 0.77 of the covalent radii's sum (N₂) to 1.24 (F₂), and 1.7 in H₂⁺.
    tightest = bond_ratios([atoms[k] for k in bonding], positions[bonding]).min()
    hydrogen = all(atoms[k].element == "H" for k in bonding)
    shortest, longest, in_bohr = (0.8, 1.8, 3.3) if hydrogen else (0.66, 1.4, 1.35 / BOHR)
    if longest < tightest < in_bohr:
        return "bohr"
    return "angstrom" if 0.7 * BOHR < tightest < shortest else None


UNIT_ADVICE = {
    "bohr": "If they are in bohr, add the line 'units bohr' to it (in an XYZ file, as the second "
    "line), or convert them to Å.",
    "angstrom": "If they are in Å, remove 'bohr' from the file.",
}
"""What to do with a structure file whose lengths are really in that unit."""


def _warn_of_unit(atoms: Sequence[Atom], positions: np.ndarray, name: str) -> None:
    faults = {
        "bohr": "too long for bonds in Å, but make sense in bohr",
        "angstrom": "too short for bonds, as if values in Å (angstrom) were read as bohr",
    }
    if unit := misread_unit(atoms, positions):
        logging.getLogger("nfgrid").warning(
            f"{name}: the lengths are {faults[unit]}. {UNIT_ADVICE[unit]}"
        )
