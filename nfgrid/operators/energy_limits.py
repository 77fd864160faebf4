"""The repair of a fitted surface far from its data: holes are filled and high walls capped."""

from dataclasses import dataclass

import numpy as np

HOLE_DEPTH = 10.0
"""An energy this many cm⁻¹ below the surface's minimum lies in a hole of the fit."""


@dataclass(frozen=True, eq=False)
class EnergyLimits:
    """The lowest and the highest potential energy that the Hamiltonian is allowed to see.

    Energies count from `floor`, the surface's minimum, and stop at `cap` above it, both in cm⁻¹.
    An energy below the minimum is raised to the cap. One below `valley_floor`, a table (2, d,
    knots) of each coordinate's values and the least credible height there, is raised to that.
    """

    floor: float
    cap: float
    valley_floor: np.ndarray

    def __call__(self, potential: np.ndarray, r: np.ndarray) -> np.ndarray:
        """What the Hamiltonian sees of the potential at geometries r."""
        height, xp = potential - self.floor, r.__array_namespace__()
        filled = xp.where(height < -HOLE_DEPTH, self.cap, lower_bound(self.valley_floor, r))
        return xp.maximum(height, filled).clip(max=self.cap)


def lower_bound(table: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The bound at geometries (points, d); −inf where there is none."""
    xp = r.__array_namespace__()
    bound = xp.stack([xp.interp(r[:, k], *table[:, k]) for k in range(r.shape[1])]).max(axis=0)
    return xp.where(bound > 0, bound, -np.inf)
