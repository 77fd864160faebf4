"""Where the wanted states live, known before any of them is solved for.

Their density is about that of classical motion below the highest excitation, blurred by the
zero-point motion. Some points are blurred further, to hold a polynomial down in the tails.
"""

from collections.abc import Callable

import numpy as np

from nfgrid.standin.expansion import StandIn
from nfgrid.survey.minima import hessian
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.units import HBAR2

_BLURS = np.array([1.0, 1.3, 1.7, 2.1])
"""In widths of the ground state. Each is drawn as often."""
_WALKERS, _STEPS = 600, 30


class Sampler:
    """Draws geometries about centres, which lie where classical motion goes."""

    def __init__(self, problem: PreparedMolecule) -> None:
        molecule, found, model = problem.molecule, problem.survey, problem.model
        self._random = np.random.default_rng(0)
        self._low, self._high = model.low, model.high
        self._bonds = np.array(molecule.coordinates.kinds) == "distance"
        self._poles = np.isin(problem.ranges.domains, ("interval", "half-line"))
        lowest, wells = found.wells[0], np.array([well.r for well in found.wells])
        zero_point = found.frequencies.sum() / 2
        highest_well = max(well.energy for well in found.wells) - lowest.energy
        self._allowed = max(found.top - zero_point, highest_well) + 0.1 * found.spacings.min()

        inside = np.where(self._poles, lowest.r.clip(0.01, np.pi - 0.01), lowest.r)
        root = np.linalg.cholesky(molecule.g_matrix(inside[None])[0])
        squares, modes = np.linalg.eigh(root.T @ hessian(molecule, lowest.r) @ root)
        quanta = np.sqrt(HBAR2 * squares.clip(0)).clip(found.spacings.min() / 2)
        self._zero_point = (root @ modes * np.sqrt(HBAR2 / 2 / quanta)).T
        self._wells = self._centres = wells
        self._top, self._tail = found.top, max(found.frequencies.max(), 0.3 * found.top)

    def _within(self, r: np.ndarray) -> np.ndarray:
        return np.asarray(((r >= self._low) & (r <= self._high)).all(axis=1))

    def _moved(self, centres: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """A bond goes further out than in, and an angle comes back from its pole."""
        moves = steps @ self._zero_point
        r = centres + moves
        bonds = centres[:, self._bonds]
        r[:, self._bonds] = bonds * np.exp(moves[:, self._bonds] / bonds)
        return np.where(self._poles, np.arccos(np.cos(r)), r)

    def tunnelling(self, height: np.ndarray) -> np.ndarray:
        """A factor on the density, for a geometry that proves to lie above every wanted state."""
        return np.exp(-(height - self._top).clip(0) / self._tail)

    def spread(self, r: np.ndarray, height: np.ndarray, stand_in: StandIn | None) -> None:
        """Starts the centres from the allowed among known geometries, and lets them wander."""
        known = np.vstack([self._wells, r[height <= self._allowed]])
        self._centres = self._random.choice(known, _WALKERS)
        if stand_in is None:
            return
        for step in range(_STEPS):
            size = 1.5 / (1 + step % 3) / np.sqrt(len(self._low))
            trial = self._moved(self._centres, size * self._random.normal(size=self._centres.shape))
            accepted = self._within(trial) & (stand_in.heights(trial) < self._allowed)
            self._centres[accepted] = trial[accepted]

    def draw(
        self, count: int, doubt: Callable[[np.ndarray], np.ndarray] | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """At most `count` geometries, and the weight that gives them the states' density.

        They are picked from many more, the likelier for the `doubt` that a fit has about them.
        """
        d, drawn = len(self._low), 10 * count
        steps = self._random.normal(size=(drawn, d)) * self._random.choice(_BLURS, (drawn, 1))
        r = self._moved(self._random.choice(self._centres, drawn), steps)
        exponents = (steps**2).sum(axis=1)[:, None] / 2 * (1 - _BLURS**-2)
        weights = 1 / (np.exp(exponents) / _BLURS**d).mean(axis=1)
        r, weights = r[inside := self._within(r)], weights[inside]
        if doubt is None:
            return r[:count], weights[:count]
        need = doubt(r) * (weights + 1e-4)
        need = need.clip(max=np.quantile(need, 0.95))
        chances = (count / len(r) * (0.3 + 0.7 * need / need.mean())).clip(max=1)
        picked = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
        return r[picked], (weights * chances.mean() / chances)[picked]
