"""Partition functions and intensities at a temperature, in K. Energies are in cm⁻¹."""

import numpy as np

C2 = 1.438776877
"""hc/k, in cm K."""
LIGHT = 2.99792458e10
"""In cm/s."""


def partition_function(
    energy: np.ndarray, degeneracy: np.ndarray, temperatures: np.ndarray
) -> np.ndarray:
    """Q = Σ g exp(−c₂ E/T) at each temperature."""
    return np.array([degeneracy @ np.exp(-C2 * energy / t) for t in temperatures])


def _tail(last: float, before: float, earlier: float = 0.0) -> float:
    """The rest of a series whose terms go on falling as the last do, and as much faster."""
    if last == 0 or last >= before:
        return np.inf if last else 0.0
    ratio, steps = last / before, np.arange(1, 200)
    quickening = min(ratio * earlier / before, 1) ** 0.7 if earlier else 1
    return last * (ratio**steps * quickening ** (steps * (steps + 1) / 2)).sum()


def shortfall(
    energy: np.ndarray,
    degeneracy: np.ndarray,
    j: np.ndarray,
    limits: tuple[int, float],
    temperature: float,
) -> tuple[float, float]:
    """About the share by which Q would grow with the levels past each limit, `jmax` and `below`.

    It is infinite if the terms have not begun to fall.
    """
    (jmax, below), terms = limits, degeneracy * np.exp(-C2 * (energy - energy.min()) / temperature)
    # Two J are taken together, because the spin weights may alternate.
    past_j = _tail(*(terms[(j > top - 2) & (j <= top)].sum() for top in (jmax, jmax - 2, jmax - 4)))
    width = min(below / 2, 4 * temperature / C2)
    slices = (
        terms[(energy > top - width) & (energy <= top)].sum() for top in (below, below - width)
    )
    return past_j / terms.sum(), _tail(*slices) / terms.sum()


def intensities(
    wavenumber: np.ndarray,
    einstein_a: np.ndarray,
    upper_degeneracy: np.ndarray,
    lower_energy: np.ndarray,
    temperature: float,
    partition: float,
) -> np.ndarray:
    """In cm/molecule, for the pure isotopologue."""
    absorbed = np.exp(-C2 * lower_energy / temperature) * -np.expm1(-C2 * wavenumber / temperature)
    return (
        upper_degeneracy * einstein_a * absorbed / (8 * np.pi * LIGHT * wavenumber**2 * partition)
    )
