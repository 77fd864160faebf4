"""Where a polynomial falls again beyond a barrier."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from nfgrid.forcefield.field import ForceField

_SAMPLES, _STARTS = 400, 4
_RADII = np.geomspace(0.02, 300, 600)
"""Along a ray, the harmonic part of V is this squared, times the highest ω."""


class Hole(NamedTuple):
    """On a straight path from the origin, in cm⁻¹ above it: the barrier, and the lowest V beyond.

    `depth` is −∞ if V has no floor there. `modes` are those that move most.
    """

    barrier: float
    depth: float
    modes: tuple[str, ...]


class _Rays:
    """V along directions in the coordinates in which its harmonic part is round."""

    def __init__(self, field: ForceField) -> None:
        self.scale = np.sqrt(2 * field.wavenumbers.max() / field.wavenumbers)
        self.coefficients = field.coefficients * np.prod(self.scale**field.powers, axis=1)
        self.coefficients[field.degrees == 0] = 0
        self.degrees, modes = field.degrees, len(field.names)
        # Each term as a list of its factors, filled up with a mode whose value is 1.
        filled = np.column_stack([field.powers, self.degrees.max() - self.degrees])
        self.factors = np.array([np.repeat(np.arange(modes + 1), row) for row in filled]).T

    def profile(self, direction: np.ndarray) -> np.ndarray:
        """V at each of the radii."""
        terms = np.append(direction / np.linalg.norm(direction), 1)[self.factors].prod(axis=0)
        return np.polyval(np.bincount(self.degrees, self.coefficients * terms)[::-1], _RADII)

    def on_sphere(self, direction: np.ndarray, radius: float) -> tuple[float, np.ndarray]:
        """V, and its gradient with respect to the direction."""
        length = np.linalg.norm(direction)
        point = np.append(radius * direction / length, 1) + 1e-30
        terms = self.coefficients * point[self.factors].prod(axis=0)
        shares = np.bincount(self.factors.ravel(), np.tile(terms, len(self.factors)), len(point))
        slope, unit = (shares / point)[:-1], direction / length
        return terms.sum(), radius / length * (slope - unit * (slope @ unit))

    def lowest(self, direction: np.ndarray, radius: float) -> np.ndarray:
        options = {"maxiter": 40, "ftol": 1e-6}
        return minimize(self.on_sphere, direction, (radius,), "L-BFGS-B", True, options=options).x


def _beyond(profile: np.ndarray) -> tuple[float, float, int]:
    """The first barrier, the lowest V beyond it, and the barrier's place."""
    rising = np.diff(profile) > 0
    peaks = np.flatnonzero(rising[:-1] & ~rising[1:]) + 1
    if not len(peaks):
        return (np.inf, np.inf, 0) if rising[-1] else (0.0, -np.inf, 0)
    depth = -np.inf if not rising[-1] else profile[peaks[0] :].min()
    return profile[peaks[0]], depth, peaks[0]


def find_hole(field: ForceField, below: float) -> Hole | None:
    """The lowest barrier that a search finds with V under `below` on its far side, or None.

    It is a search from seeded directions, and no proof.
    """
    rays, modes, rng = _Rays(field), len(field.names), np.random.default_rng(0)
    sparse = rng.random((_SAMPLES, modes)) < rng.uniform(1, 6, (_SAMPLES, 1)) / modes
    directions = np.vstack([np.eye(modes), -np.eye(modes), rng.normal(size=sparse.shape) * sparse])
    directions += 0.01 * rng.normal(size=directions.shape)
    profiles, found = np.array([rays.profile(one) for one in directions]), []
    for place in np.searchsorted(_RADII, [2, 4, 7, 12, 25, 100]):
        for start in np.argsort(profiles[:, place])[:_STARTS]:
            direction = rays.lowest(directions[start], _RADII[place])
            for _ in range(3):  # Each pass moves towards the saddle point.
                barrier, depth, peak = _beyond(rays.profile(direction))
                if depth >= below:
                    break
                found.append((barrier, depth, direction))
                direction = rays.lowest(direction, _RADII[peak])
    if not found:
        return None
    barrier, _, direction = min(found, key=lambda one: one[0])
    moving = np.flatnonzero(np.abs(direction) > 0.3 * np.abs(direction).max())
    depth = min(one[1] for one in found)
    return Hole(float(barrier), float(depth), tuple(field.names[mode] for mode in moving))
