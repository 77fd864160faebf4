"""A body frame that follows a torsion all the way round.

The reference twists with the molecule, and is turned so that twisting carries no angular momentum
(Sayvetz's condition). After a full twist it has then turned by some angle. That is undone evenly,
down to nothing, or for two like ends to half a turn about z.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from nfgrid.molecule.molecule import Molecule
from nfgrid.rotation.body.frame import BodyFrame, best_rotation, centred, upright
from nfgrid.symmetry.permutations import Element

_STEPS = 180


def twist(angle: np.ndarray, centre: float) -> np.ndarray:
    """A dihedral's distance from `centre`, between −π and π."""
    return (angle - centre + np.pi) % (2 * np.pi) - np.pi


@dataclass(frozen=True, eq=False)
class TwistingFrame(BodyFrame):
    """`path` gives the reference at each twist of the dihedral `coordinate` from `centre`."""

    path: CubicSpline
    coordinate: int
    centre: float
    half_turn: bool
    """Whether a full twist turns the axes half round z, so that odd K changes sign."""

    @classmethod
    def of(
        cls, molecule: Molecule, minimum: np.ndarray, coordinate: int, dividers: Sequence[Element]
    ) -> "TwistingFrame":
        masses, centre = np.array([atom.mass for atom in molecule.atoms]), minimum[coordinate]
        if any(element.inverts for element in dividers):
            centre = np.pi * round(centre / np.pi)
        twists = np.linspace(-np.pi, np.pi, 2 * _STEPS + 1)
        r = np.tile(minimum, (len(twists), 1))
        r[:, coordinate] = centre + twists
        x = centred(masses, molecule.positions(r))
        for step in range(1, _STEPS + 1):
            for n, before in ((_STEPS + step, -1), (_STEPS - step, 1)):
                x[n] = x[n] @ best_rotation(x[n], masses[:, None] * x[n + before])
        turn = Rotation.from_matrix(best_rotation(x[0], masses[:, None] * x[-1])).as_rotvec()
        angle = np.linalg.norm(turn)
        z = turn / angle if angle > np.pi / 2 else None
        rest = turn if z is None else turn - np.pi * z
        x = x @ Rotation.from_rotvec(-np.outer(twists, rest) / (2 * np.pi)).as_matrix()
        x = x @ upright(masses, x[_STEPS], dividers, z)
        path = CubicSpline(twists, x)
        return cls(masses, x[_STEPS], path, coordinate, float(centre), z is not None)

    def shapes(self, r: np.ndarray) -> np.ndarray:
        return self.path(twist(r[:, self.coordinate], self.centre))

    def torque(self, x: np.ndarray, t: np.ndarray, r: np.ndarray) -> np.ndarray:
        torque, slope = (
            super().torque(x, t, r),
            self.path(twist(r[:, self.coordinate], self.centre), 1),
        )
        torque[:, self.coordinate] += self.masses @ np.cross(slope, x)
        return torque

    def rotation_of(self, element: Element) -> np.ndarray | None:
        weighted = self.masses[:, None] * self.reference
        rotation = best_rotation(element(self.reference), weighted)
        twists = np.linspace(-3, 3, 7)
        image = self.path(-twists if element.inverts else twists)
        return (
            rotation if np.abs(element(self.path(twists)) @ rotation - image).max() < 1e-4 else None
        )
