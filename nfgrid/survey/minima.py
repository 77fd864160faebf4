"""Minima of a surface, and their harmonic frequencies."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from nfgrid.molecule.isotopes import covalent_radius
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.noise import SMOOTH, fitted_derivatives, polished
from nfgrid.units import HBAR2

POLE = 0.01
"""How near, in radians, a search comes to a straight angle, where coordinates are singular."""


@dataclass(frozen=True, eq=False)
class Minimum:
    r: np.ndarray
    energy: float


def natural_limits(molecule: Molecule) -> np.ndarray:
    """(2, d): the ends of each coordinate, or values that no bound molecule reaches."""
    reach = {"dihedral": 4 * np.pi, "real": 4.0}
    ends = [
        (POLE, np.pi - POLE)
        if kind == "angle"
        else (0.15 * x, x + 8.0)
        if kind == "distance"
        else (x - reach[kind], x + reach[kind])
        for kind, x in zip(molecule.coordinates.kinds, molecule.start, strict=True)
    ]
    return np.array(ends).T


def descend(
    molecule: Molecule,
    start: np.ndarray,
    limits: np.ndarray,
    depth: float = -np.inf,
    stiffness: np.ndarray | None = None,
    arrived: Callable[[np.ndarray], bool] = lambda _: False,
) -> Minimum:
    """The minimum downhill from `start`, by steps short enough not to leap a ridge.

    The search gives up once the energy is below `depth`, or it has `arrived` somewhere known. It
    is shorter if it is told each coordinate's `stiffness`, its force constant.
    """
    r = np.clip(start, *limits)
    zero = molecule.energies(r[None])[0]
    scale = max(float(np.linalg.norm(molecule.gradients(r[None]))), 1e-12) / 20
    if stiffness is None:
        stiffness = np.where(np.array(molecule.coordinates.kinds) == "distance", 8.0, 1.0)
    unit = np.sqrt(stiffness.min() / stiffness)

    def objective(y: np.ndarray) -> tuple[float, np.ndarray]:
        x = (y * unit)[None]
        return (molecule.energies(x)[0] - zero) / scale, molecule.gradients(x)[0] * unit / scale

    def watch(intermediate_result: Any) -> None:
        if arrived(intermediate_result.x * unit):
            raise StopIteration

    # A costly surface is left once its slope is below 0.1 cm⁻¹ an Å or a radian.
    flat = min(0.1 / scale, 1e-3) if molecule.allowance else 1e-7 * unit.min()
    options = {"ftol": 1e-13, "gtol": flat, "maxiter": 100}
    for _ in range(60):
        box = np.clip([r - 0.15, r + 0.15], *limits) / unit
        found = minimize(
            objective, r / unit, jac=True, bounds=box.T, options=options, callback=watch
        )
        before, r, energy = r, found.x * unit, zero + scale * found.fun
        if np.abs(r - before).max() < 0.149 or energy < depth or arrived(r):
            break
    if molecule.noise > SMOOTH and energy >= depth and not arrived(r):
        r = polished(molecule, r, limits)
    return Minimum(r, float(molecule.energies(r[None])[0]))


def at_pole(molecule: Molecule, r: np.ndarray) -> np.ndarray:
    """Which coordinates are straight angles."""
    return (np.array(molecule.coordinates.kinds) == "angle") & (np.sin(r) < 3 * POLE)


def straightened(molecule: Molecule, minimum: Minimum, limits: np.ndarray) -> Minimum:
    """The minimum with any angle that a search left beside a pole put on it."""
    poles = at_pole(molecule, minimum.r)
    if not poles.any():
        return minimum
    ends = np.where(minimum.r < 1, 1e-5, np.pi - 1e-5)
    return descend(molecule, minimum.r, np.where(poles, ends, limits))


def hessian(molecule: Molecule, r: np.ndarray) -> np.ndarray:
    """By central differences of gradients, or of d² + d + 1 energies where those are cheaper."""
    if molecule.noise > SMOOTH and molecule.stand_in is None:
        return fitted_derivatives(molecule, r)[1]
    steps = 2e-3 * np.eye(len(r))
    if molecule.differentiable:
        up, down = np.split(molecule.gradients(np.concatenate([r + steps, r - steps])), 2)
        return ((up - down) + (up - down).T) / 8e-3
    i, j = np.triu_indices(len(r))
    moves = steps[i] + steps[j] * (i != j)[:, None]
    energies = molecule.unchecked_energies(np.vstack([r, r + moves, r - moves]))
    curvatures = np.zeros_like(steps)
    with np.errstate(invalid="ignore"):  # an infinite wall has no curvature
        curvatures[i, j] = curvatures[j, i] = (energies[1:] - energies[0]).reshape(2, -1).sum(0)
        own = np.diag(curvatures)
        force = np.where(steps > 0, curvatures, (curvatures - own - own[:, None]) / 2) / 4e-6
    return np.nan_to_num(force, posinf=0, neginf=0)


def frequencies(force: np.ndarray, g_matrix: np.ndarray) -> np.ndarray:
    """Harmonic wavenumbers in cm⁻¹, ascending, by Wilson's GF method."""
    return np.sqrt(HBAR2 * np.sort(np.linalg.eigvals(g_matrix @ force).real).clip(0))


def bond_ratios(molecule: Molecule, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For geometries (points, d): each distance between atoms, and its ratio to a covalent bond."""
    a, b = np.array(list(itertools.combinations(range(len(molecule.atoms)), 2))).T
    positions = molecule.positions(r)
    radii = np.array([covalent_radius(atom) for atom in molecule.atoms])
    distances = np.linalg.norm(positions[:, a] - positions[:, b], axis=-1)
    return distances, distances / (radii[a] + radii[b])
