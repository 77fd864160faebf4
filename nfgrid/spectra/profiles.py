"""Lines spread into a spectrum."""

import numpy as np
from scipy.signal import fftconvolve

PROFILES = ("gaussian", "lorentzian")


def binned(wavenumber: np.ndarray, intensity: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Each line shared between the two nearest points of an even grid; those outside are lost."""
    place = (wavenumber - grid[0]) / (grid[1] - grid[0])
    inside = (place >= 0) & (place < len(grid) - 1)
    left, share = np.divmod(place[inside], 1)
    parts = intensity[inside] * [1 - share, share]
    return np.bincount(np.append(left, left + 1).astype(int), parts.ravel(), len(grid))


def broadened(sticks: np.ndarray, step: float, width: float, profile: str) -> np.ndarray:
    """The cross-section in cm²/molecule of `binned` lines; `width` is the half width in cm⁻¹."""
    x = np.arange(1 - len(sticks), len(sticks)) * step / width
    if profile == "gaussian":
        shape = np.sqrt(np.log(2) / np.pi) * 2 ** -(x**2)
    else:
        shape = 1 / (np.pi * (1 + x**2))
    return fftconvolve(sticks, shape / width, "valid").clip(0)
