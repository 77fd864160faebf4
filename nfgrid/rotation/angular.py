"""Angular momentum in real rotational functions, so that every matrix is real.

The 2J + 1 functions run from k = −J to J. Those with k ≥ 0 go as cos kχ about the body's z axis,
and the others as sin |k|χ: they are Wang's combinations.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation


def projections(j: int) -> np.ndarray:
    """K, the size of the angular momentum about z, of each function."""
    return np.abs(np.arange(-j, j + 1))


def _real_functions(j: int) -> np.ndarray:
    """Each real function, as a column of coefficients of |J, m⟩."""
    columns = np.zeros((2 * j + 1, 2 * j + 1), complex)
    columns[j, j] = np.sqrt(2)
    for k in range(1, j + 1):
        columns[[j - k, j + k], j + k] = 1, (-1) ** k
        columns[[j - k, j + k], j - k] = 1j, -1j * (-1) ** k
    return columns / np.sqrt(2)


def _cleaned(array: np.ndarray) -> np.ndarray:
    return np.where(np.abs(array) < 1e-10, 0.0, array)


@lru_cache(maxsize=8)
def generators(j: int) -> np.ndarray:
    """L = −iJ about x, y and z, (3, 2J + 1, 2J + 1): antisymmetric, with [Lx, Ly] = Lz."""
    m, real = np.arange(-j, j + 1), _real_functions(j)
    raising = np.diag(np.sqrt(j * (j + 1) - m[:-1] * (m[:-1] + 1.0)), -1)
    momenta = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    return _cleaned((-1j * real.conj().T @ momenta @ real).real)


def turned(j: int, rotation: np.ndarray) -> np.ndarray:
    """Wigner's matrix of a proper rotation (3, 3) of the body's axes."""
    vector = Rotation.from_matrix(rotation).as_rotvec()
    return _cleaned(expm(np.tensordot(vector, generators(j), 1)))


def direction_cosines(upper: int, lower: int) -> np.ndarray:
    """T, (3, 2·upper + 1, 2·lower + 1), for an `upper` J that is `lower` or one more.

    A line's strength is (Σ c′ T_α μ_α c″)², summed over nothing else.
    """
    j = lower
    if upper == j:
        return generators(j) * np.sqrt((2 * j + 1) / max(j * (j + 1), 1))
    m = np.arange(-j, j + 1)
    squares = (j - m + 1) * (j - m + 2), 2 * (j - m + 1) * (j + m + 1), (j + m + 1) * (j + m + 2)
    spherical = np.zeros((3, 2 * j + 3, 2 * j + 1))  # Clebsch–Gordan, for the components −1, 0, 1
    for shift, square in enumerate(squares):
        spherical[shift, m + j + shift, m + j] = np.sqrt(square / (2 * j + 2))
    cartesian = np.tensordot(_real_functions(1)[:, [2, 0, 1]].T, spherical, 1)
    return _cleaned((_real_functions(upper).conj().T @ cartesian @ _real_functions(j)).real)
