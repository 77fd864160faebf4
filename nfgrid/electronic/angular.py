"""Spherical harmonics, and the Laplace expansion of the nuclei's potential between them."""

import numpy as np
from scipy.special import eval_legendre, sph_legendre_p

from nfgrid.electronic.grids import sphere
from nfgrid.electronic.system import System


def harmonic(ell: int, m: int, n: np.ndarray, axial: bool) -> tuple[np.ndarray, np.ndarray]:
    """A real harmonic (points,) and its gradient on the unit sphere (3, points), at directions n.

    With `axial`, the directions lie on the meridian φ = 0 and the harmonic goes as exp(imφ). The
    gradient's azimuthal part then drops its factor i, which no integral sees.
    """
    theta = np.clip(np.arctan2(np.hypot(n[:, 0], n[:, 1]), n[:, 2]), 1e-9, np.pi - 1e-9)
    phi = np.arctan2(n[:, 1], n[:, 0])
    polar, polar_slope = sph_legendre_p(ell, abs(m), theta, diff_n=1)
    if axial or m == 0:
        wave, wave_slope = 1.0, m
    else:
        angle = abs(m) * phi - np.pi / 2 * (m < 0)
        wave, wave_slope = np.sqrt(2) * np.cos(angle), -np.sqrt(2) * abs(m) * np.sin(angle)
    south = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    east = np.stack([-np.sin(phi), np.cos(phi), 0 * phi])
    return polar * wave, polar_slope * wave * south + polar * wave_slope / np.sin(theta) * east


def effective_potential(
    system: System, harmonics: list[tuple[int, int]], r: np.ndarray
) -> np.ndarray:
    """⟨l m| V |l′ m′⟩ + l(l + 1)/2r² at each radius, as (harmonic, harmonic, point).

    1/|r − R| = Σ r<ᴸ/r>ᴸ⁺¹ P_L(cos γ) has no element beyond L = l + l′, so nothing is dropped.
    """
    degrees = np.array([ell for ell, _ in harmonics])
    central = -system.charges[system.distances == 0].sum() / r
    if system.potential is not None:
        central = central + system.potential(r)
    diagonal = central + (degrees * (degrees + 1))[:, None] / (2 * r * r)
    matrix = np.eye(len(degrees))[:, :, None] * diagonal
    if system.spherical:
        return matrix
    directions, weights = sphere(4 * degrees.max(), system.axial)
    table = np.array([harmonic(ell, m, directions, system.axial)[0] for ell, m in harmonics])
    ranks = np.arange(2 * degrees.max() + 1)[:, None]
    for charge, place, far in zip(system.charges, system.positions, system.distances, strict=True):
        if far:
            legendre = eval_legendre(ranks, directions @ place / far) * weights
            angular = np.array([(table * row) @ table.T for row in legendre])
            near, outer = np.minimum(r, far), np.maximum(r, far)
            matrix -= charge * np.tensordot(angular, (near / outer) ** ranks / outer, (0, 0))
    return matrix
