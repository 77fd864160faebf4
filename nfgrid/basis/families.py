"""Families of orthonormal functions of one coordinate q, and their Gauss quadratures.

Recipes and stores know a family by its name. A new one is a subclass of `Family`, passed to
`register_family`; the rest of the package asks it only for its `domain`, functions and nodes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np

from nfgrid.errors import InputError

Domain = Literal["line", "half-line", "interval", "circle"]
"""Where q lives: anywhere, above 0, from −1 to 1, or from −π to π with the ends joined."""


class Family(ABC):
    """Functions φ₀, φ₁, … with ∫ φₘ φₙ dq = δₘₙ. Except on a half-line, φₙ has the parity of n.

    Attributes
    ----------
    name
        What `basis.families` calls it.
    domain
        The range of q. It decides which coordinates the family suits, and how a flow treats it.
    oscillator
        Whether the functions are the eigenfunctions of (p² + q²)/2.
    """

    name: str
    domain: Domain
    oscillator: bool = False

    @abstractmethod
    def functions(self, count: int, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first `count` functions at the points q, and their derivatives: (count, points)."""

    @abstractmethod
    def gauss(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Ascending nodes, and weights w for the plain measure: Σ w φₘ φₙ = δₘₙ."""


class Polynomials(Family):
    """φ₀ times orthogonal polynomials, given by their three-term recurrence."""

    @abstractmethod
    def recurrence(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(aₙ, bₙ) of q φₙ = bₙ φₙ₋₁ + aₙ φₙ + bₙ₊₁ φₙ₊₁."""

    @abstractmethod
    def lowest(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log φ₀ and its derivative."""

    def functions(self, count: int, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = self.recurrence(np.arange(count + 1))
        values, slopes = np.empty((2, count, len(q)))
        # The recurrence runs on rescaled values, because φ₀ underflows where high functions live.
        log_scale, slope = self.lowest(q)
        now, before = np.stack([np.ones_like(q), slope]), np.zeros((2, len(q)))
        for k in range(count):
            values[k], slopes[k] = now * np.exp(log_scale)
            after = (q - a[k]) * now - b[k] * before
            after[1] += now[0]
            after /= b[k + 1]
            size = np.maximum(np.abs(after[0]), 1.0)
            now, before, log_scale = after / size, now / size, log_scale + np.log(size)
        return values, slopes

    def gauss(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        from scipy.linalg import eigvalsh_tridiagonal  # recipes are checked without SciPy

        a, b = self.recurrence(np.arange(points))
        nodes = eigvalsh_tridiagonal(a, b[1:]) if points > 1 else a
        if self.domain != "half-line":
            nodes = (nodes - nodes[::-1]) / 2
        return nodes, 1 / (self.functions(points, nodes)[0] ** 2).sum(axis=0)


class Hermite(Polynomials):
    """The harmonic oscillator's functions, for bonds and for angles that stay bent."""

    name, domain, oscillator = "hermite", "line", True

    def recurrence(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 0.0 * n, np.sqrt(n / 2)

    def lowest(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -q * q / 2 - np.log(np.pi) / 4, -q


class Legendre(Polynomials):
    """For an angle that reaches both 0 and 180°."""

    name, domain = "legendre", "interval"

    def recurrence(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 0.0 * n, n / np.sqrt(np.abs(4.0 * n * n - 1))

    def lowest(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.full_like(q, -np.log(2) / 2), np.zeros_like(q)


class Laguerre(Polynomials):
    """For an angle that reaches one of 0 and 180°."""

    name, domain = "laguerre", "half-line"

    def recurrence(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 2.0 * n + 1, 1.0 * n

    def lowest(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -q / 2, np.full_like(q, -0.5)


class Fourier(Family):
    """1, sin q, cos q, sin 2q, …, for a torsion that goes all the way round."""

    name, domain = "fourier", "circle"

    def functions(self, count: int, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = np.arange(count)
        frequency = ((n + 1) // 2)[:, None]
        phase = frequency * q - np.pi / 2 * (n % 2)[:, None]
        norm = np.where(frequency, np.pi, 2 * np.pi) ** -0.5
        return norm * np.cos(phase), -norm * frequency * np.sin(phase)

    def gauss(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        step = 2 * np.pi / points
        return (np.arange(points) - (points - 1) / 2) * step, np.full(points, step)


class _Weighted(Polynomials):
    """The polynomials of exp(−s²) · weight(s) for s > 0, or of weight(s) for |s| < π/2."""

    def __init__(self, domain: Domain, weight: Callable[[np.ndarray], np.ndarray]) -> None:
        self.domain, self.weight, self.half = domain, weight, domain == "half-line"

    def _rule(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss–Legendre nodes that are fine enough to be exact, and the root of their weights."""
        x, w = gauss("legendre", 100 * (2 + count // 25))
        scale = 4 + np.sqrt(count) if self.half else np.pi / 2
        s = scale * (x + self.half)
        return s, np.sqrt(scale * w * self.weight(s)) * np.exp(-s * s / 2 * self.half)

    def recurrence(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By Stieltjes's procedure."""
        (s, now), a, b = self._rule(len(n)), np.zeros(len(n)), np.zeros(len(n) + 1)
        now, before = now / np.linalg.norm(now), 0 * s
        for k in range(len(n)):
            a[k] = s @ now**2 * self.half
            after = (s - a[k]) * now - b[k] * before
            b[k + 1] = np.linalg.norm(after)
            now, before = after / b[k + 1], now
        return a, b[:-1]

    def lowest(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -q * q / 2 * self.half - np.log(np.linalg.norm(self._rule(0)[1])), -q * self.half


class OfTheAngle(Family):
    """Polynomials in a straight angle s itself, where Laguerre's and Legendre's are even in it.

    A dihedral beside the angle needs the odd powers too. "maxwell" has q = s² on the half-line,
    and "arc" has q = sin s on the interval. The Gauss rule is that of a weight which does not
    vanish at the pole, so that it integrates the kinetic energy's terms in 1/s exactly.
    """

    def __init__(self, name: str, domain: Domain) -> None:
        self.name, self.domain, self.half = name, domain, domain == "half-line"

    def _slope(self, s: np.ndarray) -> np.ndarray:
        """dq/ds."""
        return 2 * s if self.half else np.cos(s)

    def _zeros(self, s: np.ndarray) -> np.ndarray:
        return s if self.half else (np.pi / 2) ** 2 - s * s

    def functions(self, count: int, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = np.sqrt(q) if self.half else np.arcsin(q)
        values, slopes = _Weighted(self.domain, self._slope).functions(count, s)
        return values, slopes / self._slope(s)

    def gauss(self, points: int) -> tuple[np.ndarray, np.ndarray]:
        s, w = _Weighted(self.domain, lambda s: self._slope(s) / self._zeros(s)).gauss(points)
        return s * s if self.half else np.sin(s), w * self._zeros(s)


_BUILT_IN = (
    *(Hermite(), Legendre(), Laguerre(), Fourier()),
    *(OfTheAngle("maxwell", "half-line"), OfTheAngle("arc", "interval")),
)
_FAMILIES: dict[str, Family] = {f.name: f for f in _BUILT_IN}


def register_family(new: Family) -> None:
    """Makes a family known by its name, to recipes and stores, in this process.

    Parameters
    ----------
    new
        The family. Its name must not be that of another class.
    """
    if type(_FAMILIES.setdefault(new.name, new)).__qualname__ != type(new).__qualname__:
        raise InputError(f"A basis family is already called {new.name!r}. Choose another name.")


def family(name: str) -> Family:
    """The family of that name."""
    if name not in _FAMILIES:
        raise InputError(
            f"No basis family is called {name!r}. Choose from {', '.join(_FAMILIES)}, "
            "or pass your own to nfgrid.register_family first."
        )
    return _FAMILIES[name]


def domains(names: tuple[str, ...]) -> tuple[Domain, ...]:
    """The domain of each of these families."""
    return tuple(family(name).domain for name in names)


def functions(name: str, count: int, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Family.functions` of the family of that name."""
    return family(name).functions(count, np.asarray(q, float))


@cache
def gauss(name: str, points: int) -> tuple[np.ndarray, np.ndarray]:
    """`Family.gauss` of the family of that name, computed once."""
    return family(name).gauss(points)
