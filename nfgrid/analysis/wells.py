"""Which well a geometry belongs to, and where in the basis's coordinates each well lies."""

from dataclasses import dataclass

import numpy as np

from nfgrid.flow.flow import Flow
from nfgrid.survey.prepared import PreparedMolecule

DELOCALISED = "delocalised"

_AT_HOME = 0.8
"""A state or function with this much of its probability in one basin belongs to that well."""
_EQUIVALENT = 1e-2
"""Wells whose energies differ by fewer cm⁻¹ than this are images of each other."""
_NUDGE = 0.02
"""How far, in Å or radians, a reference geometry keeps from a pole or the end of an interval."""


@dataclass(frozen=True, eq=False)
class Basins:
    """A geometry belongs to the minimum with the least squared distance plus `offsets`.

    `wells` numbers each minimum's well; minima that are images of each other share one.
    """

    minima: np.ndarray
    offsets: np.ndarray
    wells: np.ndarray
    periodic: np.ndarray

    @property
    def count(self) -> int:
        return int(self.wells.max()) + 1

    def scores(self, r: np.ndarray) -> np.ndarray:
        apart = r[:, None] - self.minima
        apart = np.where(self.periodic, (apart + np.pi) % (2 * np.pi) - np.pi, apart)
        return (apart**2).sum(axis=2) + self.offsets

    def marks(self, r: np.ndarray) -> np.ndarray:
        """Whether each geometry (points, d) lies in each well, (wells, points)."""
        return self.wells[self.scores(r).argmin(axis=1)] == np.arange(self.count)[:, None]


def basins_of(problem: PreparedMolecule) -> Basins:
    """The border of each basin runs through the pass by which the survey reached it."""
    found = problem.survey
    energies = np.array([well.energy for well in found.wells])
    wells = np.cumsum(np.diff(energies, prepend=energies[0]) > _EQUIVALENT)
    periodic = np.array(problem.molecule.coordinates.kinds) == "dihedral"
    offsets = np.zeros(len(wells))
    basins = Basins(np.array([well.r for well in found.wells]), offsets, wells, periodic)
    outwards = np.argsort(basins.scores(basins.minima[:1])[0])
    for done, n in enumerate(outwards[1:], 1):
        scores = basins.scores(found.passes[n - 1][None])[0]
        offsets[n] = scores[outwards[:done]].min() - scores[n]
    for well in range(basins.count):  # a grid that symmetry folded needs symmetric basins
        offsets[wells == well] = offsets[wells == well].mean()
    return basins


def homes(probabilities: np.ndarray) -> np.ndarray:
    """The well of each column of probabilities (wells, count), or −1 if it is delocalised."""
    shares = probabilities / probabilities.sum(axis=0)
    return np.where(shares.max(axis=0) >= _AT_HOME, shares.argmax(axis=0), -1)


def reference(
    problem: PreparedMolecule, flow: Flow, minimum: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """One of the survey's minima, moved off any pole, and its q."""
    model = problem.model
    nudge = np.minimum(_NUDGE, (model.high - model.low) / 50)
    r = np.clip(problem.survey.wells[minimum].r, model.low + nudge, model.high - nudge)
    return r, flow.inverse(r[None])[0]
