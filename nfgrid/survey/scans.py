"""Relaxed scans: the valley floor along each coordinate, and the levels that it holds."""

from dataclasses import dataclass

import numpy as np

from nfgrid.molecule.molecule import Molecule
from nfgrid.units import HBAR2

_MOST_STEPS = 160
_TRIALS = np.array([0.0, 0.1, 0.4, 1.0, 1.8])


@dataclass(frozen=True, eq=False)
class Scan:
    """Geometries along one direction of one axis, with their energies above the minimum."""

    axis: int
    r: np.ndarray
    height: np.ndarray
    inertia: np.ndarray
    """1/G of the axis."""
    undefined: np.ndarray | None = None
    """The next geometry, if the scan ended because the surface gave no number there."""

    @property
    def x(self) -> np.ndarray:
        return self.r[:, self.axis]

    def head(self, count: int) -> "Scan":
        return Scan(self.axis, self.r[:count], self.height[:count], self.inertia[:count])

    def _action(self, excess: np.ndarray) -> np.ndarray:
        """∫ √(2 excess/(ħ² G)) dx over each step, for an excess (..., points) linear in x."""
        before, after = excess[..., :-1], excess[..., 1:]
        change = np.where(np.abs(after - before) < 1e-6, 1e-6, after - before)
        mean = ((before + change).clip(0) ** 1.5 - before.clip(0) ** 1.5) / (1.5 * change)
        return mean * np.sqrt((self.inertia[1:] + self.inertia[:-1]) / HBAR2) * abs(np.diff(self.x))

    def quanta(self, energies: np.ndarray) -> np.ndarray:
        """The WKB count of levels below each energy."""
        return self._action(energies[:, None] - self.height).sum(axis=1) / np.pi

    def turning(self, energy: float) -> int:
        """The last point that a classical motion of that energy could be at."""
        return int(np.flatnonzero(self.height <= max(energy, self.height[0]))[-1])

    def decay(self, energy: float) -> np.ndarray:
        """At each point, the logarithm of how far a state of that energy has died away."""
        steps = self._action(self.height - energy)
        steps[: self.turning(energy)] = 0
        return np.concatenate([[0], np.cumsum(steps)])


def scan(
    molecule: Molecule,
    start: np.ndarray,
    limits: np.ndarray,
    force: np.ndarray,
    widths: np.ndarray,
    energies: tuple[float, float],
) -> list[Scan]:
    """Down and up each axis, until a limit or until the energy leaves floor ± ceiling.

    The other coordinates relax by Newton steps with the Hessian `force`, each no longer than the
    ground state's `widths`.
    """
    (floor, ceiling), d = energies, len(start)
    axes, signs = np.repeat(np.arange(d), 2), np.tile([-1.0, 1.0], d)
    kinds, along = np.array(molecule.coordinates.kinds)[axes], np.eye(d, dtype=bool)[axes]
    newton = np.array([np.linalg.pinv(force * np.outer(~own, ~own)) for own in along])
    ends = limits[(signs > 0).astype(int), axes]
    half_turn = start[axes] + signs * np.pi
    ends = np.where((kinds == "dihedral") & (signs * (ends - half_turn) > 0), half_turn, ends)
    stride = np.minimum(widths[axes] / 2, 0.06)

    first = float(molecule.energies(start[None])[0]) - floor
    paths, heights = [[start] for _ in axes], [[first] for _ in axes]
    undefined: list[np.ndarray | None] = [None] * len(axes)
    live = np.flatnonzero(signs * (ends - start[axes]) > 1e-9)
    for step in range(_MOST_STEPS):
        if not len(live):
            break
        last, before = (np.array([paths[w][i] for w in live]) for i in (-1, -min(step + 1, 2)))
        left = ends[live] - last[along[live]]
        growth = np.where(np.isin(kinds[live], ("distance", "real")), 1.03**step, 1 + step / 40)
        r = np.clip(last + 0.8 * (last - before), *limits)
        r[along[live]] = last[along[live]] + signs[live] * np.minimum(
            stride[live] * growth, abs(left)
        )
        for _ in range(3):
            move = -np.einsum("wij,wj->wi", newton[live], molecule.gradients(r))
            move /= np.maximum(np.abs(move / widths).max(axis=1, keepdims=True) * 2, 1)
            trials = np.clip(r[:, None] + _TRIALS[:, None] * move[:, None], *limits)
            found = molecule.unchecked_energies(trials.reshape(-1, d)).reshape(len(live), -1)
            found = np.where(np.isnan(found), np.inf, found - floor)
            r, height = trials[np.arange(len(live)), found.argmin(axis=1)], found.min(axis=1)
        for w, point, value in zip(live, r, height, strict=True):
            if np.isfinite(value):
                paths[w].append(point)
                heights[w].append(min(value, 10 * ceiling))
            else:
                undefined[w] = point
        live = live[(np.abs(height) < ceiling) & (np.abs(ends[live] - r[along[live]]) > 1e-9)]

    scans = []
    for k, path, values, end in zip(axes, map(np.array, paths), heights, undefined, strict=True):
        inertia = 1 / molecule.g_matrix(path)[:, k, k]
        inertia = np.where(inertia > 0, inertia, np.nanmedian(inertia))
        scans.append(Scan(int(k), path, np.array(values), inertia, end))
    return scans
