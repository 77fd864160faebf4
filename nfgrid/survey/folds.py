"""Refuses coordinates that turn back on themselves, and so count some shapes twice.

A dihedral to a dummy atom does that when it carries a chain through a straight line. The metric is
singular there, but a grid steps over the place, and would give plausible and wrong levels.
"""

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.chains import is_chain


class FoldError(InputError):
    """The wanted states reach a place where the coordinates turn back on themselves."""


def _motions(molecule: Molecule, r: np.ndarray) -> np.ndarray:
    """The atoms' velocities along each coordinate and each rotation, (points, d + 3, 3 atoms)."""
    d = molecule.dimension
    around = r[:, None] + 1e-6 * np.eye(d + 1, d, -1)
    x = molecule.positions(around.reshape(-1, d)).reshape(len(r), d + 1, -1, 3)
    x = x - x.mean(axis=2, keepdims=True)
    turns = np.cross(np.eye(3)[:, None], x[:, :1])
    return np.hstack([(x[:, 1:] - x[:, :1]) / 1e-6, turns]).reshape(len(r), d + 3, -1)


def refuse_fold(molecule: Molecule, path: np.ndarray) -> None:
    """`path` (points, d) runs in short steps through geometries that wanted states reach."""
    if len(molecule.atoms) < 3 or len(path) < 3 or is_chain(molecule):
        return
    motions = _motions(molecule, path)
    # Of every other point, since the one between may lie on the fold itself.
    overlaps = np.linalg.det(motions[:-2] @ motions[2:].transpose(0, 2, 1))
    sizes = np.linalg.det(motions @ motions.transpose(0, 2, 1))
    if (folded := overlaps < -1e-3 * np.sqrt(np.abs(sizes[:-2] * sizes[2:]))).any():
        raise FoldError(
            f"The coordinates fold back near {molecule.describe(path[1:-1][folded][0])}: the "
            "wanted states reach both sides, which hold the same shapes. Choose other coordinates, "
            "or ask for fewer states. If the atoms are in line there, give them as an XYZ file "
            "with nothing frozen, and nfgrid chooses coordinates that suit."
        )
