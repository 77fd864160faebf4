"""Finds the wells, passes and holes of a surface by scanning from one minimum."""

from functools import reduce

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.allowance import OutOfCalls
from nfgrid.molecule.bonding import bond_tree
from nfgrid.molecule.molecule import Molecule
from nfgrid.molecule.structure_checks import bond_ratios as pair_ratios
from nfgrid.operators.energy_limits import HOLE_DEPTH
from nfgrid.survey.minima import (
    Minimum,
    at_pole,
    bond_ratios,
    descend,
    frequencies,
    hessian,
    straightened,
)
from nfgrid.survey.scans import Scan, scan
from nfgrid.units import HBAR2

HEADROOM = 15.0
"""No wanted state feels energies of more than this many times its own."""

_SEALED = 9.0
"""With this much decay up to a ridge, tunnelling splits no level by more than about 1e-5 cm⁻¹."""


def lowest_sums(ladders: list[np.ndarray], count: int) -> np.ndarray:
    return reduce(lambda a, b: np.sort(np.add.outer(a, b), axis=None)[:count], ladders, np.zeros(1))


class Explorer:
    """Scans from one minimum, and from the wells and passes that those scans find."""

    def __init__(self, molecule: Molecule, root: Minimum, limits: np.ndarray, states: int) -> None:
        self.molecule, self.root, self.limits, self.states = molecule, root, limits, states
        self.kinds = molecule.coordinates.kinds
        self.start = np.clip(root.r, *limits)
        self.force, g_matrix = hessian(molecule, root.r), molecule.g_matrix(self.start[None])[0]
        if not (np.isfinite(g_matrix).all() and np.all(np.diag(g_matrix) > 0)):
            raise InputError(
                f"The coordinates are singular at {molecule.describe(root.r)}: some of them do "
                "not change the molecule's shape there. Choose others, or freeze those."
            )
        self.frequencies = frequencies(self.force, g_matrix)
        quantum = HBAR2 * np.diag(g_matrix)
        self.widths = (quantum / np.maximum(np.diag(self.force), quantum)) ** 0.25
        rungs = np.arange(states + 1) + 0.5
        self.quanta = quantum / self.widths**2
        self.harmonic = lowest_sums([w * rungs for w in self.quanta], states + 1)[-1]
        self.ceiling = HEADROOM * max(self.harmonic, 1000.0)
        self.wells = [root]
        self.drops_twins = False
        self.twin: Minimum | None = None
        self.passes: list[tuple[np.ndarray, float]] = []
        self.holes: list[tuple[np.ndarray, float, float]] = []

    def scans(self, start: np.ndarray) -> list[Scan]:
        energies = (self.root.energy, self.harmonic, self.ceiling)
        found = scan(self.molecule, start, self.limits, self.force, self.widths, energies)
        return [self.trusted(path) for path in found]

    def well_near(self, r: np.ndarray) -> Minimum | None:
        """The well below r, unless the way down ends at a limit, or the atoms part or collide."""
        depth = self.root.energy - self.ceiling / 3
        stiffness = self.quanta / self.widths**2

        def known(x: np.ndarray) -> Minimum | None:
            return next((well for well in self.wells if self.same(x, well.r)), None)

        def parted(x: np.ndarray) -> bool:
            far = (x > 3 * self.root.r) & (x > r + 0.5)
            return bool(far[np.array(self.molecule.coordinates.kinds) == "distance"].any())

        try:
            well = descend(
                self.molecule,
                r,
                self.limits,
                depth,
                stiffness,
                lambda x: parted(x) or bool(known(x)),
            )
        except OutOfCalls:
            raise
        except InputError:  # the way down leaves the region where the surface is defined
            return None
        if old := known(well.r):
            turns = np.round((well.r - old.r) / (2 * np.pi))
            return Minimum(old.r + 2 * np.pi * turns, old.energy)
        stuck = np.any(np.abs(well.r - self.limits) < 1e-6, axis=0) & ~at_pole(
            self.molecule, well.r
        )
        crushed = bond_ratios(self.molecule, well.r[None])[1].min() < 0.6
        if stuck.any() or crushed or parted(well.r) or well.energy < depth:
            return None
        return straightened(self.molecule, well, self.limits)

    def trusted(self, path: Scan) -> Scan:
        """The scan up to the first ridge that has no real well behind it."""
        height, last = path.height, len(path.height) - 1
        falls = np.diff(height) < 0
        for ridge in np.flatnonzero(falls & ~np.append(True, falls[:-1])).tolist():
            bottom = ridge + int(np.argmin(np.append(falls[ridge:], False)))
            deep = height[ridge:].min() < -HOLE_DEPTH
            ripple = 1e-3 * abs(height[ridge]) + 8 * self.molecule.noise
            if height[ridge] - height[bottom] < ripple and not deep:
                continue
            if self.molecule.allowance and height[ridge] > 2 * self.harmonic and bottom == last:
                return path.head(ridge + 1)  # not worth the calls
            well = self.well_near(path.r[bottom])
            if well is not None and self.is_false(well):
                self.holes.append((well.r, well.energy - self.root.energy, height[ridge]))
                return path.head(ridge + 1)
            if well is None or (bottom < last and np.abs(well.r - path.r[bottom]).max() > 0.5):
                if not deep and height[ridge] < min(self.harmonic, height[ridge:].max()):
                    continue  # the valley only bends: another coordinate crossed a pass
                if deep:
                    lowest = ridge + int(np.argmin(height[ridge:]))
                    self.holes.append((path.r[lowest], height[lowest], height[ridge]))
                return path.head(ridge + 1)
            if self.is_sealed_twin(well, path.head(ridge + 1)):
                self.twin = well
                return path.head(ridge + 1)
            if not any(self.same(well.r, known.r) for known in self.wells):
                self.wells.append(well)
                self.passes.append((path.r[ridge], height[ridge]))
        return path

    def is_false(self, well: Minimum) -> bool:
        """Whether a well is deeper than the first though the molecule has come apart in it."""
        atoms, shapes = (
            self.molecule.atoms,
            self.molecule.positions(np.array([self.root.r, well.r])),
        )
        first, its = (max(pair_ratios(atoms, x)[b] for b in bond_tree(atoms, x)) for x in shapes)
        return well.energy < self.root.energy - HOLE_DEPTH and its > max(1.3 * first, 1.4)

    def is_sealed_twin(self, well: Minimum, way: Scan) -> bool:
        """Whether a well is an image of the lowest that no wanted state tunnels to."""
        equal = abs(well.energy - self.root.energy) <= 1e-4 + 8 * self.molecule.noise
        if not (self.drops_twins and equal):
            return False
        others = np.delete(self.quanta, way.axis).sum() / 2
        sealed = way.decay(self.harmonic - others)[-1] > _SEALED
        return sealed and not any(self.same(well.r, known.r) for known in self.wells)

    def same(self, a: np.ndarray, b: np.ndarray) -> bool:
        periodic = np.array(self.kinds) == "dihedral"
        return np.abs(np.where(periodic, 2 * np.sin((a - b) / 2), a - b)).max() < 0.05
