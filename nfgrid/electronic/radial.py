"""Radial bases: reduced functions b(t) of the basis's own coordinate, normalised in dt.

Each family gives (b, b′, b″) as an array (3, functions, points).
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nfgrid.errors import InputError


class Shell(NamedTuple):
    """The Gaussians of one l: exponents, and contractions (function, normalised primitive)."""

    exponents: np.ndarray
    contractions: np.ndarray


@dataclass(frozen=True)
class RadialBasis:
    """A set of radial functions.

    Attributes
    ----------
    family
        "hermite", "oscillator" or "dunning".
    size
        The number of functions for each harmonic, or the X of Dunning's aug-cc-pVXZ.
    """

    family: str
    size: int

    @property
    def name(self) -> str:
        if self.family == "dunning":
            return f"aug-cc-pV{'DTQ56'[self.size - 2]}Z"
        return f"{self.family} {self.size}"

    @property
    def logarithmic(self) -> bool:
        """Whether t covers the whole line, so that the flow starts from log r."""
        return self.family == "hermite"

    def count(self, ell: int, charge: float) -> int:
        """The number of functions of one l, on a nucleus."""
        if self.family != "dunning":
            return self.size
        shells = dunning_shells(self.name, charge)
        return len(shells[ell].contractions) if ell < len(shells) else 0

    def functions(self, ell: int, charge: float, t: np.ndarray) -> np.ndarray:
        """(b, b′, b″) at `t`, for angular momentum `ell` on a nucleus of that `charge`."""
        if self.family == "dunning":
            return gaussians(dunning_shells(self.name, charge)[ell], ell, t)
        return hermite(self.size, t) if self.logarithmic else oscillator(self.size, ell, t)


def hermite(count: int, t: np.ndarray) -> np.ndarray:
    """The first `count` Hermite functions."""
    n = np.arange(count)[:, None]
    b = np.zeros((count + 1, len(t)))  # the last row stands for n = −1
    b[0] = _decay(-t * t / 2) / np.pi**0.25
    for k in range(1, count):
        b[k] = (2 / k) ** 0.5 * t * b[k - 1] - ((k - 1) / k) ** 0.5 * b[k - 2]
    before, b = np.roll(b, 1, axis=0)[:-1], b[:-1]
    return np.stack([b, np.sqrt(2 * n) * before - t * b, (t * t - 2 * n - 1) * b])


def oscillator(count: int, ell: int, t: np.ndarray) -> np.ndarray:
    """t R_nl(t) of the three-dimensional isotropic oscillator."""
    n, square = np.arange(count)[:, None], t * t
    links = np.sqrt(n * (n + ell + 0.5))
    b = np.zeros((count + 1, len(t)))  # the last row stands for n = −1
    b[0] = _decay((ell + 1) * np.log(t) - square / 2 + (np.log(2) - gammaln(ell + 1.5)) / 2)
    for k in range(1, count):
        b[k] = ((2 * k + ell - 0.5 - square) * b[k - 1] - links[k - 1] * b[k - 2]) / links[k]
    before, b = np.roll(b, 1, axis=0)[:-1], b[:-1]
    slope = ((2 * n + ell + 1 - square) * b - 2 * links * before) / t
    return np.stack([b, slope, (square + ell * (ell + 1) / square - 4 * n - 2 * ell - 3) * b])


def gaussians(shell: Shell, ell: int, t: np.ndarray) -> np.ndarray:
    """t times each contracted Gaussian of a shell."""
    alpha = shell.exponents[:, None]
    log_norm = (np.log(2) + (ell + 1.5) * np.log(2 * alpha) - gammaln(ell + 1.5)) / 2
    b = _decay(log_norm + (ell + 1) * np.log(t) - alpha * (t * t))
    rate = (ell + 1) / t - 2 * alpha * t
    bend = ell * (ell + 1) / (t * t) + alpha * (4 * alpha * (t * t) - 4 * ell - 6)
    return shell.contractions @ np.stack([b, rate * b, bend * b])


def _decay(exponent: np.ndarray) -> np.ndarray:
    """exp, but zero where products would be subnormal numbers, which are very slow."""
    return np.exp(exponent, out=np.zeros_like(exponent), where=exponent > -300)


@cache
def dunning_shells(name: str, charge: float) -> tuple[Shell, ...]:
    """The shells l = 0, 1, … of the element with this nuclear charge."""
    import basis_set_exchange

    try:
        if charge != int(charge):
            raise KeyError(charge)
        found = basis_set_exchange.get_basis(name, elements=[int(charge)], make_general=True)
    except KeyError:
        raise InputError(
            f"There is no {name} basis for a nucleus of charge {charge:g}. Change "
            "electronic.zetas, or remove 'dunning' from electronic.bases and electronic.compare."
        ) from None
    shells = found["elements"][str(int(charge))]["electron_shells"]
    return tuple(
        Shell(np.array(shell["exponents"], float), np.array(shell["coefficients"], float))
        for shell in sorted(shells, key=lambda shell: shell["angular_momentum"])
    )
