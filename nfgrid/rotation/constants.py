"""The rotational constants of each vibrational state, with Coriolis coupling to second order."""

import numpy as np

from nfgrid.rotation.body.rotor import PAIRS
from nfgrid.rotation.matrices import RotationMatrices


def _repulsion(energy: np.ndarray, state: int, squares: np.ndarray) -> np.ndarray:
    """1/(E − E′) for each function, bounded at a resonance, and 0 for a degenerate partner."""
    gaps = energy[state] - energy
    return gaps / (gaps**2 + squares + 1e-12)


def _of_top(matrices: RotationMatrices, state: int) -> np.ndarray:
    tensor, coriolis = np.zeros((3, 3)), matrices.terms[6:, state]
    for (a, b), value in zip(PAIRS, matrices.terms[:6, state, state], strict=True):
        tensor[a, b] = tensor[b, a] = value
    tensor += coriolis * _repulsion(matrices.energy, state, (coriolis**2).sum(axis=0)) @ coriolis.T
    return np.linalg.eigvalsh(tensor)[::-1]


def _of_chain(matrices: RotationMatrices, state: int) -> np.ndarray:
    """B, from the step between the two lowest J of a straight molecule's state."""
    ell, shifts = int(matrices.series[state]), []
    for j in (ell, ell + 1):
        angular, series = matrices.angular(j), matrices.rotor.series(j)
        rows = np.einsum("tkn,tf->knf", angular[:, [j - ell, j + ell]], matrices.terms[:, state])
        squares = (rows * (series[:, None] == matrices.series)) ** 2
        second = (squares * _repulsion(matrices.energy, state, squares)).sum()
        shifts.append((rows[0, j - ell, state] + rows[1, j + ell, state] + second) / 2)
    b = (shifts[1] - shifts[0]) / (2 * ell + 2)
    return np.array([np.nan, b, b])


def rotational_constants(matrices: RotationMatrices, states: np.ndarray) -> np.ndarray:
    """A ≥ B ≥ C in cm⁻¹ of some functions, (states, 3). A straight molecule has no A."""
    of_one = _of_chain if matrices.rotor.kind == "straight" else _of_top
    return np.array([of_one(matrices, state) for state in states]).reshape(-1, 3)
