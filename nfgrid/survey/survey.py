"""What a surface says about how to solve on it: its wells, its ranges and its level spacings."""

import logging
from dataclasses import dataclass

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.explorer import Explorer, lowest_sums
from nfgrid.survey.folds import refuse_fold
from nfgrid.survey.minima import (
    POLE,
    Minimum,
    at_pole,
    descend,
    natural_limits,
    straightened,
)
from nfgrid.survey.plausibility import Judge
from nfgrid.survey.scans import Scan
from nfgrid.survey.valley_floor import valley_floor_table

_DECAY = 12.0
"""An interval ends where the highest wanted state has fallen by e to this power."""
_REACHED = 4.0
"""A pole that the highest wanted state reaches with less decay than this needs a polar basis."""

_log = logging.getLogger("nfgrid")


@dataclass(frozen=True, eq=False)
class Survey:
    """Energies are in cm⁻¹, and arrays run over the coordinates."""

    wells: tuple[Minimum, ...]
    """Those that hold wanted states, the lowest first."""
    frequencies: np.ndarray
    top: float
    """About the energy of the highest wanted state, above the minimum."""
    spacings: np.ndarray
    """The mean distance of the levels of each coordinate alone, up to `top`."""
    families: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    """Of the oscillator whose levels fill the same range as the wanted ones."""
    valley_floor: np.ndarray
    """See `valley_floor_table`."""
    passes: tuple[np.ndarray, ...] = ()
    """For each well after the first, the geometry of the pass that leads to it."""


class _Surveyor(Explorer):
    """Turns the scans into ranges, families and spacings."""

    def closed(self, path: Scan) -> bool:
        """Whether the scan ends where the coordinate does, so that no energy leads beyond."""
        if self.kinds[path.axis] == "dihedral":
            return abs(path.x[-1] - path.x[0]) > np.pi - 1e-6
        return self.kinds[path.axis] == "angle" and np.sin(path.x[-1]) < 1.5 * POLE

    def ladder(self, down: Scan, up: Scan) -> np.ndarray:
        """The WKB levels of one coordinate."""
        brim = min(self.ceiling if self.closed(p) else p.height.max() for p in (down, up))
        energies = brim * np.linspace(0, 1, 600) ** 2
        count = down.quanta(energies) + up.quanta(energies)
        return np.interp(np.arange(0.5, min(count[-1], self.states + 2)), count, energies)

    def refuse_unbound(self, paths: list[Scan], energies: np.ndarray) -> None:
        """`energies` is what the highest wanted state can put into each coordinate."""
        molecule = self.molecule
        for r, depth, ridge in self.holes:
            if ridge < energies.max():
                raise InputError(
                    f"The surface {molecule.surface.name} has a hole: at {molecule.describe(r)} it "
                    f"lies {-depth:.0f} cm⁻¹ below its minimum, behind a ridge of only {ridge:.0f} "
                    "cm⁻¹. Mend it there, or shut it out with molecule.intervals."
                )
        for path in sorted(paths, key=lambda path: path.height.max()):
            if not self.closed(path) and path.height.max() < energies[path.axis]:
                if path.undefined is not None:
                    molecule.energies(path.undefined[None])  # which refuses NaN
                raise InputError(
                    f"The lowest {self.states} states are not all bound: along "
                    f"{molecule.coordinates.names[path.axis]} the surface rises only "
                    f"{path.height.max():.0f} cm⁻¹, as far as {molecule.describe(path.r[-1])}. Ask "
                    "for fewer states, widen molecule.intervals, or check molecule.energy_unit."
                )

    def family(self, k: int, paths: list[Scan], energy: float) -> tuple[str, float, float]:
        """The family of one axis and its interval."""
        ends, poles = [], set()
        for path in paths:
            decay = path.decay(energy)
            ends.append(np.interp(_DECAY, decay + 1e-9 * np.arange(len(decay)), path.x))
            if self.kinds[k] == "angle" and self.closed(path) and decay[-1] < _REACHED:
                poles.add(0.0 if path.x[-1] < 1 else np.pi)
        low, high = min(*ends, *poles), max(*ends, *poles)
        if self.kinds[k] == "dihedral" and high - low > 2 * np.pi - 0.1:
            return "fourier", -np.inf, np.inf
        return ("hermite", "laguerre", "legendre")[len(poles)], low, high

    def survey(self, own: list[Scan]) -> Survey:
        d = len(self.kinds)
        ladders = [self.ladder(*own[2 * k : 2 * k + 2]) for k in range(d)]
        sums = lowest_sums(ladders, self.states)
        if len(sums) < self.states or any(len(ladder) == 0 for ladder in ladders):
            self.refuse_unbound(own, np.full(d, np.inf))
        zero_points = np.array([ladder[0] for ladder in ladders])
        top = float(sums[-1])
        energies = top - zero_points.sum() + zero_points
        self.refuse_unbound(own, energies)
        for down, up, energy in zip(own[::2], own[1::2], energies, strict=True):
            below, above = (path.r[path.decay(energy) < _REACHED] for path in (down, up))
            refuse_fold(self.molecule, np.concatenate([below[:0:-1], above]))

        others = zip(self.wells[1:], self.passes, strict=True)
        reach = 1.1 * top - 0.8 * zero_points.sum()
        held = [(well, way) for well, way in others if well.energy - self.root.energy < reach]
        paths = list(own)
        for well, (saddle, barrier) in held[:6]:
            for start in (well.r, saddle) if barrier < top else (well.r,):
                paths += self.scans(np.clip(start, *self.limits))

        rows = []
        for k, ladder in enumerate(ladders):
            n = min(max(int(np.sum(ladder <= energies[k])), 2), len(ladder) - 1)
            energy = max(ladder[n], energies[k])
            mine = [path for path in paths if path.axis == k]
            if self.kinds[k] == "dihedral":  # a scan from each well would wind past a full turn
                mine = mine[:2]
            turns = [np.interp(0.3, path.decay(energy), path.x) for path in mine]
            family, low, high = self.family(k, mine, energy)
            centre, width = (min(turns) + max(turns)) / 2, np.ptp(turns) / np.sqrt(8 * n + 8)
            if family == "legendre":
                centre = np.pi / 2
            elif family == "laguerre":
                pole, far = (low, high) if low == 0 else (high, low)
                edge = np.tan(np.pi / 2 * np.ptp([pole, *turns]) / abs(far - pole) * 0.999)
                centre = pole + (far - pole) * 2 / np.pi * np.arctan(edge * np.sqrt(2 / (n + 1)))
            elif family == "fourier":
                centre = self.root.r[k]
            spacing = (ladder[n] - ladder[0]) / n if n else 2 * ladder[0]
            rows.append((family, spacing, low, high, centre, width))
        families, *numbers = zip(*rows, strict=True)
        spacings, lows, highs, centres, widths = map(np.array, numbers)
        held.sort(key=lambda pair: pair[0].energy)
        wells, passes = (self.root, *(w for w, _ in held)), tuple(way[0] for _, way in held)
        valley_floor = valley_floor_table(paths, families, top)
        return Survey(
            wells,
            self.frequencies,
            top,
            spacings,
            families,
            lows,
            highs,
            centres,
            widths,
            valley_floor,
            passes,
        )


def survey(
    molecule: Molecule, states: int, trusted: np.ndarray | None = None, judge: Judge | None = None
) -> Survey:
    """Explores the surface as far as the lowest `states` reach, within `trusted` (2, d).

    `judge` checks the first minimum against chemistry and the start.
    """
    limits = natural_limits(molecule)
    if trusted is not None:
        limits = np.array([np.maximum(limits[0], trusted[0]), np.minimum(limits[1], trusted[1])])
    # A symmetric start may be a saddle, which has no gradient to leave by.
    nudge = np.random.default_rng(0).uniform(0.005, 0.02, molecule.dimension)
    root = descend(molecule, np.array(molecule.start) - nudge, limits)
    if np.any(np.any(np.abs(root.r - limits) < 1e-6, axis=0) & ~at_pole(molecule, root.r)):
        if judge is not None:
            judge(molecule, None)
        raise InputError(
            f"The surface {molecule.surface.name} has no minimum near "
            f"{molecule.describe(molecule.start)}: it falls as far as {molecule.describe(root.r)}, "
            "into a hole or apart. Check the geometry, the order of the atoms, "
            "molecule.length_unit and molecule.intervals."
        )
    root = straightened(molecule, root, limits)
    if judge is not None:
        judge(molecule, root)
    for _ in range(5):
        surveyor = _Surveyor(molecule, root, limits, states)
        surveyor.drops_twins = trusted is None
        scans = surveyor.scans(surveyor.start)
        deepest = min(surveyor.wells, key=lambda well: well.energy)
        if deepest.energy > root.energy - 1e-2 - 8 * molecule.noise:
            break
        root = deepest
    low = [well for well in surveyor.wells if well.energy - root.energy < surveyor.harmonic]
    if surveyor.twin is not None and len(low) > 1:  # reached by another way after all
        surveyor = _Surveyor(molecule, root, limits, states)
        scans = surveyor.scans(surveyor.start)
    if surveyor.twin is not None:
        _log.info(
            "An equal well at %s is left out, because tunnelling to it is negligible. Each level "
            "stands for one in every such well.",
            molecule.describe(surveyor.twin.r),
        )
    return surveyor.survey(scans)
