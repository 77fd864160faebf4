"""Body frames that follow a wide motion: an inversion, or a torsion all the way round.

The reference moves with the molecule, and is turned so that the motion carries no angular momentum
(Sayvetz's condition). The Coriolis terms then stay small all along the path.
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
_STEEPEST = 1.5
"""The largest angle out of plane, in radians."""


def twist(angle: np.ndarray, centre: float) -> np.ndarray:
    """A dihedral's distance from `centre`, between −π and π."""
    return (angle - centre + np.pi) % (2 * np.pi) - np.pi


def _path(
    molecule: Molecule, minimum: np.ndarray, coordinate: int, values: np.ndarray
) -> np.ndarray:
    """The minimum at each value of one coordinate, turned outward from the middle one."""
    masses, r = np.array([atom.mass for atom in molecule.atoms]), np.tile(minimum, (len(values), 1))
    r[:, coordinate] = values
    x = centred(masses, molecule.positions(r))
    for step in range(1, _STEPS + 1):
        for n, before in ((_STEPS + step, -1), (_STEPS - step, 1)):
            x[n] = x[n] @ best_rotation(x[n], masses[:, None] * x[n + before])
    return x


@dataclass(frozen=True, eq=False)
class _PathFrame(BodyFrame):
    """`path` gives the reference at each distance of one `coordinate` from its `centre`."""

    path: CubicSpline
    coordinate: int
    centre: float

    def shapes(self, r: np.ndarray) -> np.ndarray:
        return self.path(twist(r[:, self.coordinate], self.centre))

    def torque(self, x: np.ndarray, t: np.ndarray, r: np.ndarray) -> np.ndarray:
        torque = super().torque(x, t, r)
        slope = self.path(twist(r[:, self.coordinate], self.centre), 1)
        torque[:, self.coordinate] += self.masses @ np.cross(slope, x)
        return torque

    def _reverses(self, element: Element) -> bool:
        return element.inverts

    def rotation_of(self, element: Element) -> np.ndarray | None:
        weighted = self.masses[:, None] * self.reference
        rotation = best_rotation(element(self.reference), weighted)
        places = np.linspace(-0.95, 0.95, 7) * self.path.x[-1]
        image = self.path(-places if self._reverses(element) else places)
        misfit = np.abs(element(self.path(places)) @ rotation - image).max()
        return rotation if misfit < 1e-4 else None


class InvertingFrame(_PathFrame):
    """For a pyramid in umbrella coordinates, whose reference is flat at the centre."""

    @classmethod
    def of(
        cls, molecule: Molecule, minimum: np.ndarray, coordinate: int, dividers: Sequence[Element]
    ) -> "InvertingFrame":
        masses = np.array([atom.mass for atom in molecule.atoms])
        angles = np.linspace(-_STEEPEST, _STEEPEST, 2 * _STEPS + 1)
        x = _path(molecule, minimum, coordinate, angles)
        x = x @ upright(masses, x[_STEPS], dividers)
        return cls(masses, x[_STEPS], CubicSpline(angles, x), coordinate, 0.0)

    def _reverses(self, element: Element) -> bool:
        """An exchange of two atoms turns the pyramid inside out, as the inversion does."""
        return element.inverts != (np.count_nonzero(element.order != np.arange(4)) == 2)


@dataclass(frozen=True, eq=False)
class TwistingFrame(_PathFrame):
    """For a dihedral. After a full twist the reference has turned by some angle.

    That is undone evenly, down to nothing, or for two like ends to half a turn about z.
    """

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
        x = _path(molecule, minimum, coordinate, centre + twists)
        turn = Rotation.from_matrix(best_rotation(x[0], masses[:, None] * x[-1])).as_rotvec()
        angle = np.linalg.norm(turn)
        z = turn / angle if angle > np.pi / 2 else None
        rest = turn if z is None else turn - np.pi * z
        x = x @ Rotation.from_rotvec(-np.outer(twists, rest) / (2 * np.pi)).as_matrix()
        x = x @ upright(masses, x[_STEPS], dividers, z)
        path = CubicSpline(twists, x)
        return cls(masses, x[_STEPS], path, coordinate, float(centre), z is not None)
