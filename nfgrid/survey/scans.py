"""Relaxed scans: the valley floor along each coordinate, and the levels that it holds."""

from dataclasses import dataclass

import numpy as np

from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.chains import off_the_line
from nfgrid.units import HBAR2

_MOST_STEPS = 160
_TRIALS = np.array([0.0, 0.1, 0.4, 1.0, 1.8])
_THRIFTY_TRIALS = np.array([0.0, 0.4, 1.0])
_SETTLED = 1e-3
"""A point is relaxed once a Newton step gains less than this share of its height."""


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


def can_relax(molecule: Molecule) -> bool:
    """Whether a scan may relax the other coordinates, which takes most of its calls."""
    return not molecule.allowance or molecule.allowance.limit >= 130 * molecule.dimension**2


def scan(
    molecule: Molecule,
    start: np.ndarray,
    limits: np.ndarray,
    force: np.ndarray,
    widths: np.ndarray,
    energies: tuple[float, float, float],
) -> list[Scan]:
    """Down and up each axis, until a limit or until the energy leaves floor ± ceiling.

    `energies` are (floor, top, ceiling). A bond is not followed far beyond where a state of the
    energy `top` has died away. The other coordinates relax by Newton steps with the Hessian
    `force`, each no longer than the ground state's `widths`.
    """
    (floor, top, ceiling), d = energies, len(start)
    axes, signs = np.repeat(np.arange(d), 2), np.tile([-1.0, 1.0], d)
    kinds, along = np.array(molecule.coordinates.kinds)[axes], np.eye(d, dtype=bool)[axes]
    newton = np.array([np.linalg.pinv(force * np.outer(~own, ~own)) for own in along])
    ends = limits[(signs > 0).astype(int), axes]
    half_turn = start[axes] + signs * np.pi
    ends = np.where((kinds == "dihedral") & (signs * (ends - half_turn) > 0), half_turn, ends)
    costly = molecule.allowance
    relaxed = d > 1 and can_relax(molecule) and (not costly or costly.left > 0.6 * costly.limit)
    haste = 1.0 if not costly else 2.5 if relaxed else 3.5  # strides taken at once
    stride = np.minimum(widths[axes] / 2, 0.06)
    mass = np.where(
        kinds == "distance", 2 / HBAR2 / np.diag(molecule.g_matrix(start[None])[0])[axes], 0
    )
    decay, dead, brim = np.zeros(len(axes)), *((14, ceiling / 4) if haste > 1 else (40, ceiling))

    def heights_at(r: np.ndarray) -> np.ndarray:
        found = molecule.unchecked_energies(r.reshape(-1, d)).reshape(r.shape[:-1])
        return np.where(np.isnan(found), np.inf, found - floor)

    def relax(r: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height = heights_at(r) if molecule.allowance else np.full(len(r), np.inf)
        moving = np.flatnonzero(np.isfinite(height) | (molecule.allowance is None))
        for _ in range(3 if relaxed else 0):
            if not len(moving):
                break
            here, walkers, shares = r[moving], live[moving], _TRIALS
            if molecule.allowance:
                nudges = np.diag(widths / 20) * ~along[walkers][:, None]
                slopes = (heights_at(here[:, None] + nudges) - height[moving, None]) * 20 / widths
                slopes, shares = np.nan_to_num(slopes, posinf=0), _THRIFTY_TRIALS
            else:
                slopes = molecule.gradients(here)
            move = -np.einsum("wij,wj->wi", newton[walkers], slopes)
            move /= np.maximum(np.abs(move / widths).max(axis=1, keepdims=True) * 2, 1)
            trials = np.clip(here[:, None] + shares[:, None] * move[:, None], *limits)
            found = heights_at(trials)
            r[moving] = trials[np.arange(len(moving)), found.argmin(axis=1)]
            height[moving] = found.min(axis=1)
            settled = _SETTLED * haste**3 * (np.abs(height[moving]) + 100)
            moving = moving[found[:, 0] > height[moving] + settled]
        return r, height if d > 1 or molecule.allowance else heights_at(r)

    # A chain's scans would stay on the straight line, even where a bent valley lies far lower.
    push = off_the_line(molecule) * widths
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
        growth = growth * min(1 + step / 5, haste)
        r = np.clip(last + 0.8 * (last - before), *limits)
        r[along[live]] = last[along[live]] + signs[live] * np.minimum(
            stride[live] * growth, abs(left)
        )
        r, height = relax(r + push * ~along[live], live)
        for w, point, value in zip(live, r, height, strict=True):
            if np.isfinite(value):
                paths[w].append(point)
                heights[w].append(min(value, 10 * ceiling))
            else:
                undefined[w] = point
        excess = np.nan_to_num(height - top, posinf=0).clip(0)
        decay[live] += np.sqrt(mass[live] * excess) * np.abs(r - last)[along[live]]
        going = (np.abs(height) < brim) & (decay[live] < dead)
        live = live[going & (np.abs(ends[live] - r[along[live]]) > 1e-9)]

    scans = []
    for k, path, values, end in zip(axes, map(np.array, paths), heights, undefined, strict=True):
        inertia = 1 / molecule.g_matrix(path)[:, k, k]
        inertia = np.where(inertia > 0, inertia, np.nanmedian(inertia))
        scans.append(Scan(int(k), path, np.array(values), inertia, end))
    return scans
