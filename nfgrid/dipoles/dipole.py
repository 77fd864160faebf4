"""What nfgrid needs of a dipole surface, and the checks that every one must pass."""

import logging
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from nfgrid.errors import InputError
from nfgrid.symmetry.permutations import Element
from nfgrid.units import DIPOLE_UNITS

_TURN = Rotation.from_rotvec([0.9, -1.7, 0.6]).as_matrix()
_SHIFT = np.array([0.3, -0.2, 0.4])
_LARGEST = 30.0
"""In debye. No small molecule's dipole is larger."""


class Dipole(Protocol):
    """The dipole moment as a function of Cartesian positions. Instances can be pickled."""

    @property
    def name(self) -> str:
        """What messages and reports call it."""

    @property
    def citation(self) -> str:
        """Whom to cite for it, or an empty string."""

    @property
    def fingerprint(self) -> str:
        """A text that changes whenever the dipoles could."""

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """(points, 3) in debye, at positions (points, atoms, 3) in Å, about their origin."""


def check_dipole(
    dipole: Dipole, positions: np.ndarray, elements: Sequence[Element], charge: int
) -> None:
    """Refuses a dipole that does not move as a vector, or that lacks the molecule's symmetry.

    `positions` are a few geometries near the minimum, about their centres of mass.
    """
    values, name = dipole(positions), f"The dipole {dipole.name}"
    size = float(np.abs(values).max())
    allowed = 2e-3 * size + 1e-6

    def gap(moved: np.ndarray, expected: np.ndarray) -> float:
        distance = float(np.abs(dipole(moved) - expected).max())
        return distance * (distance > allowed)

    if miss := gap(positions @ _TURN, values @ _TURN):
        raise InputError(
            f"{name} does not turn with the molecule: it is off by {miss:.2g} D when the positions "
            "are rotated. Return its x, y and z in the axes of the positions that it is given, and "
            "not in axes fixed to the molecule."
        )
    if miss := gap(-positions, -values):
        raise InputError(
            f"{name} is off by {miss:.2g} D in the molecule's mirror image. Look for a component "
            "along a cross product whose sign does not follow the handedness."
        )
    for element in {Element(e.order) for e in elements if e.moved}:
        if miss := gap(element(positions), values):
            raise InputError(
                f"{name} changes by {miss:.2g} D when the like atoms {element.name} are exchanged. "
                "Check the signs of the terms that tell them apart."
            )
    change = (dipole(positions + _SHIFT) - values) / DIPOLE_UNITS["e*angstrom"]
    carried = float((change @ _SHIFT).mean() / (_SHIFT @ _SHIFT))
    if np.abs(change - round(carried) * _SHIFT).max() > 2e-3 + allowed:
        raise InputError(
            f"{name} changes when the molecule is only moved, as if its charge were {carried:.3g}. "
            "Check molecule.dipole_unit and molecule.length_unit, and that partial charges add up "
            "to a whole number."
        )
    if charge and round(carried) != charge:
        raise InputError(
            f"{name} moves as that of a molecule of charge {round(carried)}, but molecule.charge "
            f"is {charge}. Give an ion's dipole about the origin of the positions."
        )
    if not 0 < size < _LARGEST:
        logging.getLogger("nfgrid").warning(
            "%s is %.3g D near the minimum. Check it, and molecule.dipole_unit.", name, size
        )
