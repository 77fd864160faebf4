"""The lines between the levels of two J."""

from typing import NamedTuple

import numpy as np

from nfgrid.rotation.angular import direction_cosines
from nfgrid.rotation.body.rotor import Rotor
from nfgrid.rotation.manifold import Manifold
from nfgrid.rotation.matrices import RotationMatrices, applied

EINSTEIN = 3.1361887e-7
"""A = EINSTEIN ν³ S / (2J′ + 1), in s⁻¹, for ν in cm⁻¹ and S in D²."""
BAND = 2.5066413
"""A band's intensity is BAND ν μ², in km/mol, for ν in cm⁻¹ and μ in D."""

_UNRESOLVED = 1e-5
"""Levels closer than this many cm⁻¹ have no line between them."""


class Lines(NamedTuple):
    """`upper` and `lower` count through the levels of the smaller J, and then of the larger."""

    upper: np.ndarray
    lower: np.ndarray
    einstein_a: np.ndarray


def allowed(rotor: Rotor) -> np.ndarray:
    """Whether a line may join two representations: it changes the parity, and nothing else."""
    characters = rotor.group.characters
    starred = characters * [-1 if element.inverts else 1 for element in rotor.group.elements]
    return np.abs(starred[:, None] - characters).max(axis=2) < 1e-6


def strengths(
    matrices: RotationMatrices, low_j: int, low: Manifold, high_j: int, high: Manifold
) -> np.ndarray:
    """S in D², (levels of `high`, levels of `low`), without nuclear spin or selection rules."""
    assert matrices.dipole is not None
    rotor, cosines = matrices.rotor, direction_cosines(high_j, low_j)
    total = np.zeros((len(high.levels["energy"]), len(low.levels["energy"])))
    for block, (vectors, owners) in enumerate(zip(low.vectors, low.owners, strict=True)):
        if len(owners) and len(high.owners[other := block ^ rotor.starred]):
            rows, columns = matrices.members(high_j, other), matrices.members(low_j, block)
            image = applied(matrices.dipole, cosines, rows, columns, vectors)
            np.add.at(
                total, np.ix_(high.owners[other], owners), (high.vectors[other].T @ image) ** 2
            )
    return total / rotor.group.dimensions[low.levels["irrep"]]


def lines_between(
    matrices: RotationMatrices, low_j: int, low: Manifold, high_j: int, high: Manifold
) -> Lines:
    """For a `high_j` that is `low_j` or one more."""
    strength = strengths(matrices, low_j, low, high_j, high)
    gaps = high.levels["energy"][:, None] - low.levels["energy"]
    kept = allowed(matrices.rotor)[np.ix_(high.levels["irrep"], low.levels["irrep"])]
    kept &= (strength > 0) & ((gaps if high_j == low_j else np.abs(gaps)) > _UNRESOLVED)
    rows, columns = np.nonzero(kept)
    rows, gaps = rows + gaps.shape[1] * (high_j > low_j), gaps[kept]
    rates = (
        EINSTEIN * np.abs(gaps) ** 3 * strength[kept] / (2 * np.where(gaps > 0, high_j, low_j) + 1)
    )
    upper, lower = np.where(gaps > 0, [rows, columns], [columns, rows]).astype(np.int32)
    return Lines(upper, lower, rates)


def band_intensities(matrices: RotationMatrices, states: np.ndarray) -> np.ndarray:
    """From the lowest function to each of these, in km/mol."""
    assert matrices.dipole is not None
    return BAND * matrices.energy[states] * (matrices.dipole[:, 0, states] ** 2).sum(axis=0)
