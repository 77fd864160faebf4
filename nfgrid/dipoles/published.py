"""The published dipole surfaces that ship with nfgrid. data/README.md gives their sources.

Each takes positions (points, atoms, 3) in Å, and returns (points, 3) in debye.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre, polynomial

from nfgrid.files.shipped import DATA
from nfgrid.units import BOHR, DIPOLE_UNITS

_ATOMIC = DIPOLE_UNITS["au"]


@cache
def _table(name: str) -> tuple[np.ndarray, np.ndarray]:
    table = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, :-1].astype(int), table[:, -1]


def _sum(name: str, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Σ coefficient · Π factorₖ[nₖ] as a column, for factors (points, degrees)."""
    degrees, coefficients = _table(name)
    products, places = [], []
    for half in np.array_split(np.arange(len(factors)), 2):
        distinct, place = np.unique(degrees[:, half], axis=0, return_inverse=True)
        columns = [factors[k][:, n] for k, n in zip(half, distinct.T, strict=True)]
        products.append(np.prod(columns, axis=0))
        places.append(place.ravel())
    matrix = np.zeros([place.max() + 1 for place in places])
    np.add.at(matrix, tuple(places), coefficients)
    return (products[0] @ matrix * products[1]).sum(axis=1, keepdims=True)


def _series(name: str, *variables: np.ndarray) -> np.ndarray:
    highest = _table(name)[0].max(axis=0)
    powers = [polynomial.polyvander(y.ravel(), n) for y, n in zip(variables, highest, strict=True)]
    return _sum(name, powers)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1, keepdims=True)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(_dot(vectors, vectors)).clip(1e-300)


def _angle(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1, keepdims=True), _dot(a, b))


def _bonds(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths (bonds, points, 1) and directions (bonds, points, 3) from the first atom."""
    bonds = (positions[:, 1:] - positions[:, :1]).swapaxes(0, 1)
    return np.sqrt(_dot(bonds, bonds)), _unit(bonds)


def _damped(d: np.ndarray) -> np.ndarray:
    return d * np.exp(-(d**2))


def _h2s(positions: np.ndarray) -> np.ndarray:
    r, (one, two) = _bonds(positions)
    angle = _angle(one, two)
    y = (*_damped(r - 1.336), np.cos(angle) - np.cos(np.radians(92.2)))
    q, p = np.sin(angle) * _series("h2s_alyt2_q", *y), _series("h2s_alyt2_p", *y)
    return q * _unit(one + two) + p * _unit(one - two)


def _h2o(positions: np.ndarray) -> np.ndarray:
    r, (one, two) = _bonds(positions / BOHR)
    y = r[0] + r[1], r[1] - r[0], np.pi - _angle(one, two)
    q, p = _series("h2o_ltp2011s_q", *y), _series("h2o_ltp2011s_p", *y)
    return _ATOMIC * (q * _unit(one + two) + p * _unit(one - two))


_HCN_EXPONENTS = {
    "z": (
        (-0.33194847405555984, 0.26846609653383304, 1.4784268008920333),
        (0.41155209135581288, 0.41038551093500483, 0.58913645613028966),
    ),
    "x": (
        (-0.47194808781916352, -0.54677773064856535, -0.46378831330917923),
        (0.0060793434403400061, -0.011738771795116187, 3.9847070586924296),
    ),
}


def _hcn(positions: np.ndarray) -> np.ndarray:
    carbon, nitrogen, hydrogen = positions.swapaxes(0, 1) / BOHR
    # The fit is in the Jacobi coordinates of ¹²C¹⁴N, whatever isotopes move on it.
    bond = carbon - nitrogen
    arm = hydrogen - nitrogen - bond * (12 / (12 + 14.003074004251))
    lengths = [np.sqrt(_dot(vector, vector)) for vector in (arm, bond)]
    bond, arm = _unit(bond), _unit(arm)
    cosine, sums = _dot(bond, arm), {}
    for axis, exponents in _HCN_EXPONENTS.items():
        name = f"hcn_vanmourik_{axis}"
        series = legendre.legder(np.eye(_table(name)[0].max() + 1), int(axis == "x"))
        radial = [np.exp(r * rates) for r, rates in zip(lengths, exponents, strict=True)]
        sums[axis] = _sum(name, [*radial, legendre.legval(cosine[:, 0], series).T])
    return -_ATOMIC * (sums["z"] * bond + sums["x"] * (arm - cosine * bond))


def _h2co(positions: np.ndarray) -> np.ndarray:
    r, (e, one, two) = _bonds(positions)
    first, second = _unit(np.cross(one, e)), _unit(np.cross(e, two))
    bends = [_angle(e, n) - np.radians(121.6861) for n in (one, two)]
    y = (r[0] - 1.207585, *(r[1:] - 1.102232), *bends, 1 - _dot(first, second))
    a1, b1, b2 = (_series(f"h2co_dipole_{part}", *y) for part in ("a1", "b1", "b2"))
    normal = _unit(first + second)
    return a1 * e + _dot(np.cross(first, second), e) * b1 * normal + b2 * np.cross(e, normal)


def _nh3(positions: np.ndarray) -> np.ndarray:
    r, n = _bonds(positions)
    others = np.roll(n, -1, axis=0), np.roll(n, -2, axis=0)
    angles, axis = _angle(*others), _unit(np.cross(*others).sum(axis=0))
    s = np.minimum(1, 2 / np.sqrt(3) * np.sin(angles.sum(axis=0) / 6))
    pair = np.array([[2, -1, -1], [0, 1, -1]]) / np.sqrt([[6], [2]])
    y = (*_damped(r - 1.01032), *np.tensordot(pair, angles, 1), 1 - s)
    scales = {"a": np.sign(_dot(axis, n[0])) * np.sqrt(1 - s**2), "ea": s, "eb": s}
    parts = np.stack([x * _series(f"nh3_byte_{part}", *y) for part, x in scales.items()], axis=1)
    return np.linalg.solve(np.stack([axis, *np.tensordot(pair, n, 1)], axis=1), parts)[..., 0]


@dataclass(frozen=True)
class PublishedDipole:
    """A shipped dipole, for the atoms of `elements` in that order, from the files `tables`*."""

    name: str
    elements: tuple[str, ...]
    function: Callable[[np.ndarray], np.ndarray]
    citation: str
    tables: str = ""

    @property
    def fingerprint(self) -> str:
        tables = sorted(DATA.glob(f"{self.tables or self.name}_*.csv"))
        return hashlib.sha256(b"".join(path.read_bytes() for path in tables)).hexdigest()

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        pieces = np.array_split(positions, 1 + len(positions) // 4096)
        return np.concatenate([self.function(piece) for piece in pieces])


DIPOLES = {
    dipole.name: dipole
    for dipole in (
        PublishedDipole(
            "h2s_alyt2",
            ("S", "H", "H"),
            _h2s,
            "Azzam, Lodi, Yurchenko and Tennyson, JQSRT 161, 41 (2015)",
        ),
        PublishedDipole(
            "h2o_ltp2011s",
            ("O", "H", "H"),
            _h2o,
            "Lodi, Tennyson and Polyansky, J. Chem. Phys. 135, 034113 (2011)",
        ),
        PublishedDipole(
            "hcn_vanmourik",
            ("C", "N", "H"),
            _hcn,
            "van Mourik, Harris, Polyansky, Tennyson, Császár and Knowles, "
            "J. Chem. Phys. 115, 3706 (2001)",
        ),
        PublishedDipole(
            "h2co_ayty",
            ("C", "O", "H", "H"),
            _h2co,
            "Al-Refaie, Yachmenev, Tennyson and Yurchenko, MNRAS 448, 1704 (2015)",
            "h2co_dipole",
        ),
        PublishedDipole(
            "nh3_byte",
            ("N", "H", "H", "H"),
            _nh3,
            "Yurchenko, Barber, Yachmenev, Thiel, Jensen and Tennyson, "
            "J. Phys. Chem. A 113, 11845 (2009)",
        ),
    )
}
