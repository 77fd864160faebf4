"""How many states, levels and lines a request means, and whether the machine can hold them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.host.executor import Capacity
from nfgrid.rotation.body.frame import centred, inertia
from nfgrid.runtime.capacity import free_disk
from nfgrid.runtime.limits import gigabytes
from nfgrid.settings.base import MAX_STATES
from nfgrid.units import HBAR2

HIGHEST_J = 400
_BASE_MEMORY = 0.5e9
_BINS = 1000
_ANHARMONIC = 0.95
"""Levels lie about this much lower than a harmonic oscillator's."""


def harmonic_levels(frequencies: np.ndarray, top: float) -> tuple[np.ndarray, np.ndarray]:
    """Energies up to `top`, and about how many vibrational states lie at each."""
    counts = np.eye(1, _BINS + 1)[0]
    for frequency in frequencies.clip(1):
        quanta = np.arange(0, top, max(_ANHARMONIC * frequency, top / 1e5))
        counts = np.convolve(counts, np.bincount((quanta * _BINS / top).round().astype(int)))
    return np.linspace(0, top, _BINS + 1), np.append(counts, np.zeros(_BINS))[: _BINS + 1]


def converged_states(frequencies: np.ndarray, below: float) -> int:
    """How many J = 0 states must meet the tolerance: those under the limit, and a few more."""
    return int(harmonic_levels(frequencies, 1.03 * below + 300)[1].sum()) + 2


def rotating_states(frequencies: np.ndarray, below: float) -> int:
    """How many J = 0 states the rotating levels are first expanded in."""
    reached = harmonic_levels(frequencies, below + 1.5 * frequencies.max())[1].sum()
    return int(max(reached, 2 * converged_states(frequencies, below), 240))


def rigid_constants(masses: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A ≥ B ≥ C of one shape, in cm⁻¹. A straight one has no A."""
    moments = np.linalg.eigvalsh(inertia(masses, centred(masses, positions)))
    return HBAR2 / 2 / np.where(moments > 1e-3 * moments[2], moments, np.nan)


def last_j(constants: np.ndarray, below: float) -> int:
    """A J above which no level lies under the limit, however the molecule stretches."""
    return int(np.sqrt(1.8 * below / np.nanmin(constants))) + 2


@dataclass(frozen=True)
class Forecast:
    """From a rigid, harmonic molecule with rotational `constants` A ≥ B ≥ C, in cm⁻¹.

    `functions` is the number of vibrational functions, where a store has fixed it.
    """

    frequencies: np.ndarray
    constants: np.ndarray
    blocks: int
    with_lines: bool
    functions: int | None = None

    def _levels(self, jmax: int, below: float) -> np.ndarray:
        """For each J."""
        a, b, c = self.constants
        energies, counts = harmonic_levels(self.frequencies, below)
        running, found = np.cumsum(counts), []
        for j in range(min(jmax, last_j(self.constants, below)) + 1):
            k = np.arange(-j, j + 1)
            if np.isnan(a):  # K is the bend's angular momentum
                axial = np.abs(k) * (self.frequencies.min() if len(self.frequencies) > 1 else below)
            else:
                axial = (a - c) * k**2
            left = below - np.sqrt(b * c) * j * (j + 1) - axial
            found.append(np.interp(left, energies, running, left=0).sum())
        return np.array(found)

    def sizes(self, jmax: int, below: float, room: Capacity) -> tuple[float, float, float, float]:
        """Levels, lines, and bytes of memory and of disk."""
        n = float(self.functions or rotating_states(self.frequencies, below))
        levels, slots = self._levels(jmax + 1, below), max(room.local_tasks, 1)
        lines = 1.5 * (levels**2).sum() / self.blocks * self.with_lines
        width, own = 2 * np.arange(len(levels)) + 1, levels / self.blocks
        basis = width * n / self.blocks * (levels > 0)
        solving = 24 * np.minimum(6 * own, basis) ** 2 + basis * (48 * own + 80 * n / self.blocks)
        solving += 16 * basis * levels
        task = np.maximum(solving, 60 * levels**2 * self.with_lines).max()
        matrices = 8 * 14 * n**2
        if self.functions is None:  # the states must be found, in a basis several times larger
            task = max(task, 40 * (5 * n) ** 2 / self.blocks / slots)
        memory = _BASE_MEMORY + matrices * (4 + slots) + task * slots + 500 * levels.sum()
        return levels.sum(), lines, memory, 48 * lines + 4 * basis @ levels + 2 * matrices

    def _lack(self, jmax: int, below: float, room: Capacity, disk: float) -> str | None:
        if not self.functions and (states := rotating_states(self.frequencies, below)) > MAX_STATES:
            return f"about {states:,} vibrational states, and the limit is {MAX_STATES:,}"
        if min(jmax, last_j(self.constants, below)) > HIGHEST_J:
            return f"levels beyond the limit of J = {HIGHEST_J}"
        _, lines, memory, written = self.sizes(jmax, below, room)
        if memory > room.memory:
            return f"about {gigabytes(memory)} of memory, and there is {gigabytes(room.memory)}"
        if written > disk:
            return (
                f"{gigabytes(written)} of disk for {lines:.1g} lines, and {gigabytes(disk)} is free"
            )
        return None

    def require(self, jmax: int, below: float, room: Capacity, folder: Path) -> str:
        """The needs in words. A request that does not fit is refused, with what would."""
        disk = free_disk(folder)[1]
        if (lack := self._lack(jmax, below, room, disk)) is None:
            levels, lines, memory, written = self.sizes(jmax, below, room)
            return (
                f"Rotation up to J = {jmax} below {below:g} cm⁻¹: "
                f"about {float(f'{levels:.1g}'):,.0f} levels, "
                + f"{float(f'{lines:.1g}'):,.0f} lines, " * self.with_lines
                + f"{gigabytes(memory)} of memory and {gigabytes(written)} of disk"
            )
        lower_j = sorted({int(min(jmax, HIGHEST_J) * 0.85**n) for n in range(50)}, reverse=True)
        lower = [float(f"{below * 0.9**n:.2g}") for n in range(1, 120)]
        fits = [
            next(
                (f"rotation.jmax = {j}" for j in lower_j if not self._lack(j, below, room, disk)),
                "",
            ),
            next(
                (f"rotation.below = {e:g}" for e in lower if not self._lack(jmax, e, room, disk)),
                "",
            ),
        ]
        advice = " would fit, or else ".join(filter(None, fits))
        raise InputError(
            f"The job does not fit. Rotation up to J = {jmax} below {below:g} cm⁻¹ needs {lack}. "
            + (f"{advice}{' would fit' * (not all(fits))}." if advice else "Use a larger machine.")
        )
