"""The published surfaces that ship with nfgrid. data/README.md gives their sources.

Each takes the positions (atoms, 3) of one geometry in Å, and returns cm⁻¹.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from nfgrid.files.shipped import DATA
from nfgrid.kernels.deferred import jax, jnp
from nfgrid.units import BOHR


@cache
def _table(name: str) -> np.ndarray:
    return np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)


def _powers(x: Any, degree: int) -> Any:
    return jnp.stack([x**n if n else 1.0 for n in range(degree + 1)])


def _legendre(x: Any, degree: int) -> Any:
    values = [1.0, x]
    for n in range(1, degree):
        values.append(((2 * n + 1) * x * values[n] - n * values[n - 1]) / (n + 1))
    return jnp.stack(values[: degree + 1])


def _expansion(name: str, variables: Sequence[Any], last: Callable[..., Any] = _powers) -> Any:
    """Σ coefficient · Π yₖ^nₖ, as a bilinear form in the monomials of each half of the y."""
    table = _table(name)
    degrees = table[:, :-1].astype(int)
    families = [_powers] * (len(variables) - 1) + [last]
    factors = [f(y, n) for f, y, n in zip(families, variables, degrees.max(axis=0), strict=True)]
    monomials, places = [], []
    for half in np.array_split(np.arange(len(variables)), 2):
        distinct, place = np.unique(degrees[:, half], axis=0, return_inverse=True)
        product = 1.0
        for k, column in zip(half, distinct.T, strict=True):
            product *= np.eye(len(factors[k]))[column] @ factors[k]
        monomials.append(product)
        places.append(place.ravel())
    coefficients = np.zeros([place.max() + 1 for place in places])
    np.add.at(coefficients, tuple(places), table[:, -1])
    return monomials[0] @ (coefficients @ monomials[1])


def _polynomial(coefficients: Sequence[Any], x: Any) -> Any:
    return sum(c * x**n if n else c for n, c in enumerate(coefficients))


def _bonds(positions: Any) -> tuple[Any, Any]:
    """The lengths of the bonds from the first atom, and the cosines between them."""
    bonds = positions[1:] - positions[0]
    products = bonds @ bonds.T
    lengths = jnp.sqrt((bonds * bonds).sum(axis=1))
    return lengths, products / lengths / lengths[:, None]


def _h2s(positions: Any) -> Any:
    r, cosines = _bonds(positions)
    y = 1 - jnp.exp(-1.704 * (r - 1.3359007))
    bend = cosines[0, 1] - np.cos(np.radians(92.265883))
    squared = ((positions[1] - positions[2]) ** 2).sum()
    repulsion = 8e5 * jnp.exp(-13 * jnp.sqrt(squared)) + 8e4 * jnp.exp(-5.5 * squared)
    return _expansion("h2s_ayt2", [y[0], y[1], bend]) + repulsion


def _h2o(positions: Any) -> Any:
    r, cosines = _bonds(positions)
    y, e = r / 0.958649 - 1, jnp.exp(-2.587949757553683 * (r - 0.9519607159623009))
    bend = cosines[0, 1] - np.cos(np.radians(104.3475))
    apart = jnp.sqrt(((positions[1] - positions[2]) ** 2).sum())
    pairs = 42277.29765312496 * (e * e - 2 * e).sum()
    pairs += 84529.60896260894 + 5358231.389742945 * jnp.exp(-12.66426998162947 * apart)
    damping = jnp.exp(-2 * ((r - 0.958649) ** 2).sum())
    return pairs + damping * _expansion("h2o_ps", [y[0], y[1], bend])


def _h2co(positions: Any) -> Any:
    r, cosines = _bonds(positions)
    one, two = cosines[0, 1], cosines[0, 2]
    t = 1 + (cosines[1, 2] - one * two) / jnp.sqrt((1 - one**2) * (1 - two**2))
    co = _polynomial([1.2033742, 1.62744135e-2, 5.9211995e-3, -4.12485709e-3, 4.94739899e-3], t)
    ch = _polynomial([1.103774652, 2.08797432e-2, 7.91060546e-3, 3.41265619e-3], t)
    angle = _polynomial([2.126583303818, -1.03629709e-1, -6.63007811e-3], t)
    y = 1 - jnp.exp(jnp.stack([co, ch, ch]) - r)
    bends = jnp.arccos(one) - angle, jnp.arccos(two) - angle
    return _expansion("h2co_ayty", [y[0], y[1], y[2], *bends, t])


def _nh3(positions: Any) -> Any:
    r, cosines = _bonds(positions)
    a, b, c = (jnp.arccos(cosines[pair]) for pair in ((1, 2), (0, 2), (0, 1)))
    y = 1 - jnp.exp(-2.15 * (r - 1.0116))
    umbrella = 2 / np.sqrt(3) * (np.sin(np.radians(106.719) / 2) - jnp.sin((a + b + c) / 6))
    bends = (2 * a - b - c) / np.sqrt(6), (b - c) / np.sqrt(2)
    return _expansion("nh3_pok", [y[0], y[1], y[2], *bends, umbrella])


def _hcn_main(r: Any, big_r: Any, gamma: Any) -> tuple[Any, Any]:
    """The morphed expansion in hartree, of Jacobi coordinates in bohr, and the morphed cos γ."""

    def skew(angle: Any) -> Any:
        return jnp.sin(angle) * (1 + 2 * 0.131325005 * jnp.cos(angle))

    r = r + 0.001635 + 0.0018646949949 * skew(gamma) ** 4
    big_r = big_r + 0.002205 - 0.014287178436 * skew(gamma) ** 4
    gamma = gamma + 0.0105990601023 * skew(gamma) ** 16
    c = jnp.cos(gamma)
    path = [2.06021279535746, 0.206149293036705, 1.38850960996447, -0.0678082821258994]
    morphing = [
        _polynomial([-0.000303673553151895, 0.00435465925587477, 0.00402462914869603], c),
        _polynomial([0.0139187573949336, 0.0416697727891190, 0.0264801392783952], c),
        _polynomial([-0.0216034082004957, -0.0493168970474053, -0.0297172762227854], c),
    ]
    shift = _polynomial(morphing, big_r - _polynomial([*path, -0.412935160444408], c))
    big_r = big_r + shift * jnp.exp(-((0.6 * (gamma - 3.1415927)) ** 6))

    curve = -1.0989512458800641 + 0.88049730604354981 * r
    big_re = _polynomial([3.3088409915851509, -2.45634163220172, curve], c)
    re = _polynomial([2.253505169974654, -0.89102535433330599, 2.2280220149359584], c)
    beta = _polynomial([0.83389452953072796, -0.063550404733614549, 0.28431597260435504], c)
    x = 1 - jnp.exp(-beta * (big_r - big_re) / big_re)
    y = 1 - jnp.exp(-1.660633273840552 * (r - re) / re)
    step = 1.2381427e-7 * (jnp.arctan(15 * (gamma - 1.2)) + 1.5708)
    expansion = _expansion("hcn_vqzano_main", [x, y, c], _legendre)
    return expansion - step + 1.2115228e-4 * skew(gamma) ** 16, c


def _hcn(positions: Any) -> Any:
    carbon, nitrogen, hydrogen = positions / BOHR
    # The fit is in the Jacobi coordinates of ¹²C¹⁴N, whatever isotopes move on it.
    bond = carbon - nitrogen
    arm = hydrogen - nitrogen - bond * (12 / (12 + 14.003074004251))
    r, big_r = jnp.sqrt(bond @ bond), jnp.sqrt(arm @ arm)
    gamma = jnp.arctan2(jnp.sqrt((jnp.cross(bond, arm) ** 2).sum()), bond @ arm)
    main, c = _hcn_main(r, big_r, gamma)

    inner = _polynomial([1.313058664103, 0.1544661511693, 0.9706585547594], c)
    wall = (r <= 1.7) | (r >= 3.5) | (big_r <= 1) | (big_r >= 7)
    wall |= (c > 0.071) & (c <= 0.969) & (big_r <= inner)
    for far, cosine in ((6.5, 0.35), (6, 0.3), (5.5, 0.23173), (5, 0.12945), (4.8, -0.12944)):
        wall |= (big_r >= far) & (c <= cosine)

    relativistic = 0.0472411971073 + _expansion("hcn_vqzano_relativistic", [big_r, r, c])
    diagonal = -840.6019631 + _expansion("hcn_vqzano_dboc", [big_r, r, c])
    energy = 219474.624 * (main - 4.250289e-5 + relativistic) + diagonal
    return jnp.where(wall, 219474.624, energy)


@dataclass(frozen=True)
class Published:
    """A shipped surface, for the atoms of `elements` in that order."""

    name: str
    elements: tuple[str, ...]
    energy: Callable[[Any], Any]
    citation: str
    traceable = True

    @property
    def fingerprint(self) -> str:
        tables = sorted(DATA.glob(f"{self.name}*.csv"))
        return hashlib.sha256(b"".join(path.read_bytes() for path in tables)).hexdigest()

    def __call__(self, positions: Any) -> Any:
        with jax.enable_x64():
            return jax.vmap(self.energy)(jnp.asarray(positions))


SURFACES = {
    surface.name: surface
    for surface in (
        Published(
            "h2s_ayt2",
            ("S", "H", "H"),
            _h2s,
            "Azzam, Tennyson, Yurchenko and Naumenko, MNRAS 460, 4063 (2016)",
        ),
        Published(
            "h2o_ps",
            ("O", "H", "H"),
            _h2o,
            "Partridge and Schwenke, J. Chem. Phys. 106, 4618 (1997)",
        ),
        Published(
            "h2co_ayty",
            ("C", "O", "H", "H"),
            _h2co,
            "Al-Refaie, Yachmenev, Tennyson and Yurchenko, MNRAS 448, 1704 (2015)",
        ),
        Published(
            "nh3_pok",
            ("N", "H", "H", "H"),
            _nh3,
            "Polyansky, Ovsyannikov, Kyuberis, Lodi, Tennyson, Yachmenev, Yurchenko and Zobov, "
            "J. Mol. Spectrosc. 327, 21 (2016)",
        ),
        Published(
            "hcn_vqzano",
            ("C", "N", "H"),
            _hcn,
            "van Mourik, Harris, Polyansky, Tennyson, Császár and Knowles, "
            "J. Chem. Phys. 115, 3706 (2001)",
        ),
    )
}
