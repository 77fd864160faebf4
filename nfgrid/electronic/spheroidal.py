"""The exact levels of one electron and two nuclei, in prolate spheroidal coordinates."""

import numpy as np
from scipy.special import roots_legendre, sph_legendre_p

from nfgrid.basis.families import functions, gauss
from nfgrid.electronic.pencil import lowest
from nfgrid.electronic.system import SymmetryBlock, System

_LAGUERRE = 36
_MOST_LEGENDRE = 90


def spheroidal_level(system: System, block: SymmetryBlock, index: int, guess: float) -> float:
    """One level of a one-electron diatomic in hartree; NaN if the nuclei are too far apart.

    The basis is (ξ² − 1)^(m/2) times Laguerre functions of ξ, times P_lm(η).

    Parameters
    ----------
    system
        Two nuclei on the z axis.
    block, index
        The level's symmetry, and its number from 0 among the levels of that symmetry.
    guess
        A rough value of the level, which sets how fast the basis decays.
    """
    m, (z1, z2) = block.order or 0, system.charges
    half = abs(system.positions[0, 2] - system.positions[1, 2]) / 2
    rate = 2 * half * np.sqrt(2 * abs(guess))

    x, weights = gauss("laguerre", _LAGUERRE + m + 2)
    xi = 1 + x / rate
    square = xi * xi - 1
    f, slope = functions("laguerre", _LAGUERRE, x)
    slope = rate * slope + m * xi / square * f
    weights = weights * (square / square.mean()) ** m
    radial = [(f * weights * xi**power) @ f.T for power in range(3)]
    kinetic = (slope * weights * square) @ slope.T + (f * weights * m * m / square) @ f.T

    top = m + index + 12 + int(5 * np.sqrt(rate))
    if top > _MOST_LEGENDRE:
        return np.nan
    degrees = np.array([ell for ell, _ in system.harmonics(block, top)])
    eta, shares = roots_legendre(top + 2)
    p = sph_legendre_p(degrees[:, None], m, np.arccos(eta))[0]
    angular = [(p * shares * eta**power) @ p.T for power in range(3)]

    matrix = np.kron(kinetic / 2 - half * (z1 + z2) * radial[1], angular[0]) + np.kron(
        radial[0], angular[0] * degrees * (degrees + 1) / 2 - half * (z2 - z1) * angular[1]
    )
    overlap = half**2 * (np.kron(radial[2], angular[0]) - np.kron(radial[0], angular[2]))
    return float(lowest(matrix, overlap, index + 1, z1 + z2).energies[index])
