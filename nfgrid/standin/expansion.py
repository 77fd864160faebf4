"""The form of a stand-in: a sum of products of one-dimensional functions, inside a wall."""

import hashlib
import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from nfgrid.kernels.deferred import jnp

MOST_DEGREE = 40


class Axis(NamedTuple):
    """The functions of one coordinate. Function n is odd about `centre` if n is.

    A "turn" has 1, sin φ, cos φ, sin 2φ and so on. The others have polynomials of a variable,
    with b[n + 1] p[n + 1] = (y − a[n]) p[n] − b[n] p[n − 1].
    """

    variable: Literal["morse", "angle", "cosine", "plain", "turn"]
    centre: float
    steepness: float = 2.3
    """Of a Morse variable, times the bond's length."""
    a: tuple[float, ...] = ()
    b: tuple[float, ...] = ()

    def y(self, x: Any, xp: Any = np) -> Any:
        if self.variable == "morse":
            return 1 - xp.exp(self.steepness * (1 - x / self.centre))
        return xp.cos(x) if self.variable == "cosine" else x - self.centre

    def orthonormal(self, x: np.ndarray, weights: np.ndarray) -> "Axis":
        """The same axis with polynomials that are orthonormal on these points (Stieltjes)."""
        y, weights = self.y(x), weights / weights.sum()
        before, now, a, b = np.zeros_like(y), np.ones_like(y), [], [0.0]
        for _ in range(MOST_DEGREE):
            a.append(float(weights @ (y * now**2)))
            after = (y - a[-1]) * now - b[-1] * before
            b.append(float(np.sqrt(weights @ after**2)) + 1e-300)
            before, now = now, after / b[-1]
        return self._replace(a=tuple(a), b=tuple(b))

    def table(self, x: Any, highest: int, xp: Any = np) -> Any:
        """Functions 0 to `highest`, along the first axis."""
        y, rows = self.y(x, xp), [xp.ones_like(x)]
        if self.variable == "turn":
            cosine = xp.cos(y)
            rows = [0 * y, *rows, xp.sin(y), cosine]
            while len(rows) < highest + 2:
                rows.append(2 * cosine * rows[-2] - rows[-4])
            return xp.stack(rows[1 : highest + 2])
        for n in range(highest):
            rows.append(((y - self.a[n]) * rows[n] - self.b[n] * rows[n - 1]) * (1 / self.b[n + 1]))
        return xp.stack(rows)


def lowest_terms(axes: tuple[Axis, ...], degree: int) -> np.ndarray:
    """The functions' numbers (terms, d) in every product up to that total degree."""
    d = len(axes)
    found: list[tuple[int, ...]] = []
    for factors in itertools.combinations_with_replacement(range(d + 1), degree):
        powers = np.bincount(factors, minlength=d + 1)[:d]
        options = [
            (2 * n - 1, 2 * n) if n and axis.variable == "turn" else (n,)
            for n, axis in zip(powers, axes, strict=True)
        ]
        found += itertools.product(*options)
    return np.array(found)


class Products:
    """Terms (count, d), each factored into a product over the first coordinates and one over the
    rest. Few of either are distinct, so a sum over the terms is a small bilinear form."""

    def __init__(self, axes: tuple[Axis, ...], terms: np.ndarray) -> None:
        self.axes, self.terms, half = axes, terms, len(axes) // 2
        self._halves = [range(half), range(half, len(axes))]
        self._distinct, self.places = [], []
        for own in self._halves:
            masked = terms * np.isin(np.arange(len(axes)), own)
            distinct, place = np.unique(masked, axis=0, return_inverse=True)
            self._distinct.append(distinct)
            self.places.append(place.ravel())

    def factors(self, r: Any, xp: Any = np) -> list[Any]:
        """Both kinds of factor, (distinct, ...), at r (d, ...)."""
        found = []
        for own, distinct in zip(self._halves, self._distinct, strict=True):
            product = xp.ones((len(distinct), *r.shape[1:]))
            for k in own:
                numbers = distinct[:, k]
                table = self.axes[k].table(r[k], int(numbers.max()), xp)
                product *= table[numbers] if xp is np else np.eye(len(table))[numbers] @ table
            found.append(product)
        return found

    def values(self, r: Any, xp: Any = np) -> Any:
        """Every term, (count, ...)."""
        left, right = self.factors(r, xp)
        return left[self.places[0]] * right[self.places[1]]

    def sum(self, coefficients: np.ndarray, r: Any, xp: Any = np) -> Any:
        left, right = self.factors(r, xp)
        matrix = np.zeros((len(left), len(right)))
        np.add.at(matrix, tuple(self.places), coefficients)
        return (left * (matrix @ right)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class StandIn:
    """The energy as a pointwise function of the coordinates, in cm⁻¹.

    A polynomial is wild beyond its data, so there it is blended into a plateau `high` above
    `floor`. The measure of "beyond" is the leverage |whitening · (quadratic terms)|², which is at
    most 1 on the data, and follows their shape round a curved valley or through several wells.
    """

    axes: tuple[Axis, ...]
    terms: np.ndarray
    coefficients: np.ndarray
    whitening: np.ndarray
    floor: float
    high: float

    def __call__(self, _: Any, r: Any) -> tuple[Any]:
        return (self.floor + self._height(r, jnp),)

    def heights(self, r: np.ndarray) -> np.ndarray:
        """Above `floor`, at geometries (points, d), with no kernel."""
        return np.concatenate([self._height(x.T, np) for x in pieces(r)])

    def _height(self, r: Any, xp: Any) -> Any:
        products, quadratic = self._products
        leverage = ((self.whitening @ quadratic.values(r, xp)) ** 2).sum(axis=0)
        out = xp.clip((leverage - 1) / 3, 0.0, 1.0)
        share = out**3 * (10 + out * (6 * out - 15))
        return (1 - share) * products.sum(self.coefficients, r, xp) + share * self.high

    @cached_property
    def _products(self) -> tuple[Products, Products]:
        return Products(self.axes, self.terms), Products(self.axes, lowest_terms(self.axes, 2))

    @cached_property
    def _digest(self) -> bytes:
        numbers = b"".join(x.tobytes() for x in (self.terms, self.coefficients, self.whitening))
        return hashlib.sha256(repr((self.axes, self.floor, self.high)).encode() + numbers).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StandIn) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)


def pieces(rows: np.ndarray) -> list[np.ndarray]:
    """Few enough points at a time that a table of all terms stays small."""
    return np.array_split(rows, len(rows) // 1024 + 1)
