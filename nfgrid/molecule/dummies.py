"""Dummy atoms bring more coordinates than a molecule has. This finds the spare ones."""

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.bonding import from_positions
from nfgrid.molecule.coordinates import Coordinates
from nfgrid.molecule.molecule import Positions, shape_of
from nfgrid.molecule.zmatrix import Row, ZMatrix, place


def _rows(structure: ZMatrix) -> list[Row]:
    """The row of each coordinate."""
    return [row for first in (1, 2, 3) for row in structure.rows[first:]]


def spare_coordinates(
    structure: ZMatrix, coordinates: Coordinates, r: np.ndarray, frozen: set[int]
) -> set[int]:
    """Those not yet frozen that only move the dummy atoms, or the whole molecule."""
    rows = _rows(structure)
    near = r + np.random.default_rng(0).uniform(0.02, 0.05, len(r))
    shapes = shape_of(Positions(coordinates).of(near + 1e-6 * np.eye(len(r) + 1, len(r), -1)))
    motions, kept = (shapes[1:] - shapes[0]) / 1e-6, list[int]()

    def precedence(k: int) -> tuple[int, int]:
        """A dummy's unnamed coordinate must not undo the freezing of an atom's."""
        if rows[k].atom is not None:
            return 2 * (k in frozen), -k
        return 1 if structure.variables[k] and k not in frozen else 3, -k

    for least in (0.2, 1e-3):  # those that add a clearly new motion come first
        for k in sorted(set(range(len(r))) - set(kept), key=precedence):
            known = np.linalg.qr(motions[kept].T)[0]
            new = np.linalg.norm(motions[k] - known @ (known.T @ motions[k]))
            if new > least * max(float(np.linalg.norm(motions[k])), 1.0):
                kept.append(k)
    return set(range(len(r))) - frozen - set(kept)


def without_dummies(structure: ZMatrix, r: np.ndarray, spare: set[int]) -> ZMatrix | None:
    """A Z-matrix of the atoms alone, where that serves better.

    It does for three atoms, which bend in two planes at once when they are in line. It also does if
    the dummies leave an atom with a spare coordinate and no angle is near a straight one.
    """
    atoms, real = structure.atoms, list(structure.real_rows)
    if len(atoms) > 3 and not any(_rows(structure)[k].atom for k in spare):
        return None
    positions = place(structure.references, r, np)[real].tolist()
    try:
        plain = from_positions(atoms, positions, [structure.rows[k].line for k in real], "")
    except InputError:  # the atoms are in line, which is what dummies are for
        return None
    bent = all(np.sin(row.values[1]) > 0.5 for row in plain.rows[2:])
    return plain if bent or len(atoms) == 3 else None
