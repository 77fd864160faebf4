"""The scatter of a surface's energies, and derivatives that are fitted through it."""

import logging
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from nfgrid.molecule.molecule import Molecule

SMOOTH = 1e-4
"""In cm⁻¹: with less noise than this, plain differences give the derivatives."""
_NEGLIGIBLE = 1e-3
"""In cm⁻¹: less noise than this gets no warning."""
_POINTS = 24
_REACH = {"distance": 0.1, "angle": 0.25, "dihedral": 0.35, "real": 0.2}
"""In Å and radians: a polynomial of degree five follows any surface this far."""


def _scatter(molecule: Molecule) -> float:
    """What no polynomial follows, along a short line that starts beside `molecule.start`."""
    random, start = np.random.default_rng(0), np.array(molecule.start)
    angles = np.array(molecule.coordinates.kinds) == "angle"
    direction = random.uniform(0.5, 1, len(start)) * np.where(angles & (start > np.pi / 2), -1, 1)
    t = np.linspace(-1, 1, _POINTS) + random.uniform(-0.03, 0.03, _POINTS)
    for length in (0.02, 0.06):  # coarse energies may not change at all along the shorter
        energies = molecule.unchecked_energies(start + length * np.outer(t + 1.2, direction))
        if not np.isfinite(energies).all():
            return 0.0
        if len(np.unique(energies)) > _POINTS / 2:
            break
    energies = energies - energies.mean()
    rough, fine = (
        np.linalg.norm(energies - chebyshev.chebval(t, chebyshev.chebfit(t, energies, degree)))
        / np.sqrt(_POINTS - degree - 1)
        for degree in (6, 10)
    )
    is_noise = rough < 3 * fine and rough > 1e-8 * np.ptp(energies)
    return float(f"{rough:.2g}") if is_noise else 0.0


def with_noise(molecule: Molecule) -> Molecule:
    """The molecule with its surface's `noise` measured, and a warning if that will show."""
    noise = _scatter(molecule)
    if noise >= _NEGLIGIBLE:
        logging.getLogger("nfgrid").warning(
            f"The energies of {molecule.surface.name} have a noise of about {noise:.2g} cm⁻¹, as "
            "from single precision, rounded digits or a loose SCF. Derivatives take longer steps "
            "for it, and it is added to every level's error. For finer levels, compute the "
            "energies more precisely."
        )
    return replace(molecule, noise=noise)


def fitted_derivatives(molecule: Molecule, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Hessian, from polynomials along each axis and each pair's diagonal."""
    d, t = len(r), np.linspace(-1, 1, 17 if molecule.noise > 0.01 else 7)
    reach = np.array([_REACH[kind] for kind in molecule.coordinates.kinds])
    ends = molecule.unchecked_energies(np.vstack([r, r + np.diag(reach), r - np.diag(reach)]))
    with np.errstate(invalid="ignore"):  # where the surface is not defined, the steps are short
        rise = np.nan_to_num(np.abs(ends[1:] - ends[0]).reshape(2, d).mean(axis=0), nan=np.inf)
    reach = reach * np.sqrt(1e5 * molecule.noise / np.maximum(rise, 1e5 * molecule.noise))
    steps = np.diag(reach.clip(2e-3))
    i, j = np.triu_indices(d)
    lines = (steps[i] + steps[j]) * np.where(i == j, 0.5, 1.0)[:, None]
    energies = molecule.unchecked_energies((r + t[:, None, None] * lines).reshape(-1, d))
    heights = np.nan_to_num(energies - ends[0], posinf=0, neginf=0).reshape(len(t), -1)
    _, slope, half = polynomial.polyfit(t, heights, 5)[:3]
    own, force = 2 * half[i == j], np.zeros((d, d))
    force[i, j] = force[j, i] = np.where(i == j, own[i], half - (own[i] + own[j]) / 2)
    return slope[i == j] / np.diag(steps), force / np.outer(np.diag(steps), np.diag(steps))


def polished(molecule: Molecule, r: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """A search stops where noise hides the way down. Newton's steps on fits go on from there."""
    for _ in range(4):
        gradient, force = fitted_derivatives(molecule, r)
        values, vectors = np.linalg.eigh(force)
        if not values[-1] > 0:
            break
        step = vectors @ (gradient @ vectors / np.abs(values).clip(1e-4 * values[-1]))
        before, r = r, np.clip(r - step / max(np.abs(step).max() / 0.1, 1), *limits)
        if np.abs(r - before).max() < 0.01:
            break
    return r
