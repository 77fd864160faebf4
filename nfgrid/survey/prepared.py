"""A molecule made ready to solve: what a recipe leaves open is taken from the surface."""

import logging
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.flow.flow import Flow
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.molecule.molecule import Molecule
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.fields import Model
from nfgrid.survey.chains import is_chain
from nfgrid.survey.minima import POLE
from nfgrid.survey.survey import Survey
from nfgrid.symmetry.blocks import block_names
from nfgrid.symmetry.group import SymmetryGroup

_log = logging.getLogger("nfgrid")


class Extras(Protocol):
    """More for a grid store to hold, such as what rotation needs."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of its variables at each point."""

    def __call__(self, chunk: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Those variables, from a chunk's others."""

    def groups(self) -> dict[str, Any]:
        """Its datasets, by name."""


@dataclass(frozen=True, eq=False)
class PreparedMolecule:
    """A molecule, what a survey of its surface found, and the basis and map to start from."""

    molecule: Molecule
    survey: Survey
    energy_limits: EnergyLimits
    ranges: CoordinateRanges
    weights: tuple[int, ...]
    generators: tuple[str, ...]
    states: int
    well_names: tuple[str, ...]
    group: SymmetryGroup
    """The molecular symmetry group, of which `generators` make a commuting part."""
    contracted: bool = False
    """Whether grid stores hold the contracted basis. Training always uses the primitive one."""
    in_full: bool = True
    """Whether levels are named in `group`, and not in that of the generators that a user named."""
    reason: str = ""
    """Why the coordinates were chosen, unless they are the ones given."""
    walled: bool = False
    """Whether the intervals are the user's, and so walls that the flow must stay within."""
    extras: Extras | None = None
    fitted: str = ""
    """How the molecule's stand-in was made, if it has one."""

    @property
    def model(self) -> Model:
        low, high, kinds = self.ranges.low, self.ranges.high, self.molecule.coordinates.kinds
        if self.expands and not self.walled:  # no polynomial follows the kink at a wall
            spare = (high - low) / 2
            low = np.maximum(low - spare, np.where(np.array(kinds) == "distance", low / 2, -np.inf))
            high = high + spare
        bent = self.ranges.hermite & (np.array(kinds) == "angle")
        low = np.where(bent, np.maximum(low, POLE), low)
        high = np.where(bent, np.minimum(high, np.pi - POLE), high)
        return Model(self.molecule, self.energy_limits, low, high, self.survey.spacings)

    @property
    def irreps(self) -> tuple[str, ...]:
        return block_names(self.generators, self.group, self.in_full)

    @property
    def between_wells(self) -> np.ndarray:
        """Which Hermite axes lead from one well to another, as an inversion does."""
        apart = np.ptp([well.r for well in self.survey.wells], axis=0) / self.ranges.width
        return self.ranges.hermite & (apart @ np.abs(self.ranges.frame) > 1.5)

    @property
    def expands(self) -> bool:
        """Whether polynomials take the place of a quadrature: in one well, past six dimensions."""
        domains, alone = self.ranges.domains, len(self.survey.wells) == 1 and not self.extras
        return len(domains) > 6 and {*domains} == {"line"} and alone and not is_chain(self.molecule)

    @property
    def cheap_functions(self) -> bool:
        """Whether the solver forms no matrix of the whole basis, which may then be far larger."""
        return self.expands or bool(self.ranges.chain)

    def steepness(self) -> np.ndarray:
        """The exponent of the Morse curve that each distance follows, and 0 for other axes."""
        well, ranges, kinds = self.survey.wells[0], self.ranges, self.molecule.coordinates.kinds
        found = np.zeros(len(kinds))
        for k in np.flatnonzero((np.array(kinds) == "distance") & ranges.hermite):
            step = min(ranges.width[k], well.r[k] - ranges.low[k], ranges.high[k] - well.r[k])
            sides = well.r + np.outer([-step, step], np.arange(len(kinds)) == k)
            inner, outer = self.molecule.energies(sides) - well.energy
            if step > 0 and inner > outer > 0:
                found[k] = min(np.log(inner / outer) / (2 * step), 0.5 / ranges.width[k])
        # Coordinates that symmetry exchanges must agree exactly.
        kin = np.abs(ranges.frame) @ np.abs(ranges.frame).T > 1e-9
        found = kin @ found / kin.sum(axis=1)
        return np.where(found * ranges.width > 1e-3, found, 0.0)

    def basis(self, pmax: int) -> Basis:
        return Basis(self.ranges.families, Polyad(self.weights, pmax, self.ranges.parities))

    def adopt(self, flow: Flow) -> tuple["PreparedMolecule", Flow]:
        """The problem in a saved flow's families and intervals, with the symmetry they share."""
        ranges, generators = flow.ranges, self.generators
        same = ranges.parities == self.ranges.parities and np.allclose(
            ranges.frame, self.ranges.frame
        )
        if not same:
            if generators:
                _log.info("The saved flow lacks this molecule's symmetry, so none is used.")
            ranges, generators = replace(ranges, parities=(0,) * len(ranges.families)), ()
        return replace(self, ranges=ranges, generators=generators), replace(flow, ranges=ranges)
