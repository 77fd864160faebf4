"""A potential that is a polynomial in dimensionless normal coordinates."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nfgrid.ladder.terms import Terms, power_of_q

_NARROW = 0.95
_MOST_GENERATORS = 10
"""Only modes that are hardly coupled give more, and further blocks would save nothing."""


@dataclass(frozen=True, eq=False)
class ForceField:
    """H = −½ Σ ωᵢ ∂²/∂qᵢ² + Σ coefficient · Π qᵢ^power, in cm⁻¹.

    `powers` is (terms, modes), with no row twice. ωᵢ is twice the coefficient of qᵢ².
    """

    names: tuple[str, ...]
    powers: np.ndarray
    coefficients: np.ndarray

    @cached_property
    def degrees(self) -> np.ndarray:
        return self.powers.sum(axis=1)

    @cached_property
    def wavenumbers(self) -> np.ndarray:
        return 2 * (self.coefficients * (self.degrees == 2)) @ (self.powers == 2)

    def up_to(self, degree: int | None) -> "ForceField":
        """Without the terms of a higher degree."""
        kept = self.degrees <= (degree or np.inf)
        return ForceField(self.names, self.powers[kept], self.coefficients[kept])

    @cached_property
    def parities(self) -> np.ndarray:
        """For each mode, a mask of the independent changes of signs that leave every term alone."""
        # Gaussian elimination modulo 2: each term removes one of the changes that alter it.
        changes = [1 << mode for mode in range(len(self.names))]
        for row in np.unique(self.powers[self.coefficients != 0] % 2, axis=0):
            odd = sum(1 << int(mode) for mode in np.flatnonzero(row))
            broken = [change for change in changes if (change & odd).bit_count() % 2]
            changes = [c ^ broken[0] if c in broken else c for c in changes if c not in broken[:1]]
        changes = changes[:_MOST_GENERATORS]
        modes = range(len(self.names))
        return np.array([sum((c >> m & 1) << k for k, c in enumerate(changes)) for m in modes])

    @cached_property
    def widths(self) -> np.ndarray:
        """The width of each mode's oscillator functions, over that of the harmonic ones.

        It is 1, unless the mode's own terms make a far narrower Gaussian the best.
        """
        trials, widths = np.geomspace(1, 1e-3, 400), np.ones(len(self.names))
        for mode, powers in enumerate(self.powers.T):
            own = (powers == self.degrees) & (powers % 2 == 0)
            means = [power_of_q(power)[-1][2] for power in powers[own].tolist()]
            energies = trials[:, None] ** powers[own] @ (self.coefficients[own] * means)
            energies += self.wavenumbers[mode] / (4 * trials**2)
            best = trials[np.argmax(np.diff(energies, append=np.inf) > 0)]
            widths[mode] = best if best < _NARROW else 1.0
        return widths

    @cached_property
    def hamiltonian(self) -> Terms:
        """In the ladder operators of q/width."""
        sums: dict[tuple[tuple[int, int, int], ...], float] = defaultdict(float)
        # The kinetic energy is stiffness · (a†a + ½ − ½ (q/width)²).
        stiffness = self.wavenumbers / self.widths**2
        scaled = self.coefficients * np.prod(self.widths**self.powers, axis=1)
        for row, coefficient in zip(self.powers.tolist(), scaled.tolist(), strict=True):
            modes = [mode for mode, power in enumerate(row) if power]
            if [row[mode] for mode in modes] == [2]:
                sums[((modes[0], 1, 1),)] += stiffness[modes[0]]
                sums[()] += stiffness[modes[0]] / 2
                coefficient -= stiffness[modes[0]] / 2
            for parts in itertools.product(*(power_of_q(row[mode]) for mode in modes)):
                steps = zip(modes, parts, strict=True)
                key = tuple((mode, up, down) for mode, (up, down, _) in steps if up or down)
                sums[key] += coefficient * math.prod(factor for *_, factor in parts)
        raised, lowered = np.zeros((2, len(sums), len(self.names)), np.int8)
        for term, key in enumerate(sums):
            for mode, up, down in key:
                raised[term, mode], lowered[term, mode] = up, down
        return Terms(raised, lowered, np.array(list(sums.values())))
