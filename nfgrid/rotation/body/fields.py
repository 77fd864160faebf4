"""What rotation needs at each point of a grid, so that later stages need no molecule."""

from dataclasses import dataclass

import numpy as np

from nfgrid.dipoles.dipole import Dipole
from nfgrid.molecule.molecule import Molecule
from nfgrid.rotation.body.fitted_dipole import FittedDipole
from nfgrid.rotation.body.frame import BodyFrame, centred

LOOSE, STRAIGHT = 1, 2
"""The bits of `doubt`: the axes are nearly undefined; a bent molecule is nearly straight."""

_FIRM = 0.02
_SOFTEST = 300.0
"""Where G is this many times its value at the reference, the molecule is nearly straight."""


@dataclass(frozen=True, eq=False)
class RotationalFields:
    """The dipole is not asked for above the energy `ceiling`, where no state goes."""

    molecule: Molecule
    frame: BodyFrame
    dipole: Dipole | None
    fitted: FittedDipole | None
    """If given, it is asked in the dipole's place."""
    ceiling: float

    @property
    def names(self) -> tuple[str, ...]:
        return ("axes", "rotational", "coriolis", "doubt", *["dipole"] * bool(self.dipole))

    def __call__(self, chunk: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        body = self.frame.geometry(self.molecule.coordinates, chunk["coordinates"])
        softness = np.einsum("pii->p", body.rotational) * self.frame.moments[0]
        found = {
            "axes": body.axes,
            "rotational": body.rotational,
            "coriolis": body.coriolis,
            "doubt": LOOSE * (body.firmness < _FIRM) + STRAIGHT * (softness > _SOFTEST),
        }
        if self.fitted is not None:
            found["dipole"] = np.einsum("pij,pj->pi", body.axes, self.fitted(chunk["coordinates"]))
        elif self.dipole is not None:
            found["dipole"] = np.zeros((len(softness), 3))
            if (reached := chunk["potential"] < self.ceiling).any():
                positions = centred(self.frame.masses, chunk["positions"][reached])
                found["dipole"][reached] = self.dipole(positions)
        return found
