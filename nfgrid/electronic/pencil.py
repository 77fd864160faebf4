"""The generalised eigenproblem H c = E S c, and what a one-electron Hamiltonian must offer."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import LinAlgError, eigh

from nfgrid.electronic.mapping import RadialMap
from nfgrid.electronic.system import SymmetryBlock

RIDGE = 1e-14
"""Hartree added for each squared coefficient, so that rounding noise never makes a state."""

Wanted = Mapping[SymmetryBlock, np.ndarray]
"""The weight in the loss of each block's lowest levels."""


class Eigenpairs(NamedTuple):
    """Energies, and their vectors as columns."""

    energies: np.ndarray
    vectors: np.ndarray


class Hamiltonian(Protocol):
    """One basis on one quadrature. Both methods raise LinAlgError if the map ruins the basis."""

    def solve(self, mapping: RadialMap, wanted: Wanted) -> dict[SymmetryBlock, Eigenpairs]: ...

    def loss_and_gradient(self, mapping: RadialMap, wanted: Wanted) -> tuple[float, np.ndarray]:
        """The weighted sum of levels, and Hellmann and Feynman's gradient in the flow."""


def lowest(matrix: np.ndarray, overlap: np.ndarray, count: int, charge: float) -> Eigenpairs:
    """The lowest solutions of H c = E S c.

    It solves S c = μ (H − σ S) c with σ below the spectrum, whose largest μ stay precise even if S
    is nearly singular or H is huge.

    Parameters
    ----------
    matrix, overlap
        H in hartree, and S. Only their upper triangles are read.
    count
        How many solutions.
    charge
        The sum of the nuclear charges, which gives the first guess at σ.
    """
    size, floor = len(matrix), -0.7 * (charge**2 + 1.1)
    if not (np.isfinite(matrix).all() and np.isfinite(overlap).all()):
        raise LinAlgError("the Hamiltonian is not finite")
    for shift in floor * 7.0 ** np.arange(10):
        try:
            mu, vectors = eigh(
                overlap,
                matrix - shift * overlap,
                lower=False,
                subset_by_index=(size - count, size - 1),
                check_finite=False,
            )
        except LinAlgError:
            continue
        if len(mu) == count and mu[0] > 0:
            return Eigenpairs(shift + 1 / mu[::-1], (vectors / np.sqrt(mu))[:, ::-1])
    raise LinAlgError("the spectrum has no lower bound")
