"""Weighted least squares, with terms added for as long as held-out points gain by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from nfgrid.standin.expansion import MOST_DEGREE, Axis, Products, StandIn, lowest_terms, pieces
from nfgrid.symmetry.operations import Operation

MOST_TERMS = 4000
_LEAST_WEIGHT = 1e-4
"""Even where no state goes, the fit must not be wild."""
_POINTS_A_TERM = 2.5


class Data(NamedTuple):
    """Geometries (points, d), their energies above the minimum, and their weights."""

    r: np.ndarray
    height: np.ndarray
    weight: np.ndarray

    def __add__(self, other: "Data") -> "Data":  # type: ignore[override]
        return Data(*map(np.concatenate, zip(self, other, strict=True)))

    def error(self, stand_in: StandIn) -> float:
        """The mean size of the stand-in's errors, over the tenth of the weight where it is worst.

        To first order that bounds the shift of any state up to ten times as dense as the weights.
        """
        sizes = abs(stand_in.heights(self.r) - self.height)
        order = np.argsort(-sizes)
        shares = (10 * np.cumsum(self.weight[order]) / self.weight.sum()).clip(max=1)
        return float(sizes[order] @ np.diff(shares, prepend=0))


class Fit(NamedTuple):
    """A stand-in and its error. `probes` are coefficients (count, terms) drawn at random from
    the fit's covariance, so their sums are large where the data leave it unsure."""

    stand_in: StandIn
    error: float
    probes: np.ndarray

    def doubt(self, r: np.ndarray) -> np.ndarray:
        products = Products(self.stand_in.axes, self.stand_in.terms)
        return np.concatenate(
            [((self.probes @ products.values(x.T)) ** 2).mean(0) for x in pieces(r)]
        )


class _Orbits:
    """Terms summed with their images under the symmetry, which the fit then has exactly."""

    def __init__(self, axes: tuple[Axis, ...], group: Sequence[Operation], terms: np.ndarray):
        def summed(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            images = np.concatenate([terms @ abs(g.matrix).astype(int) for g in group])
            signs = np.concatenate([(-1.0) ** (terms @ (g.matrix.sum(1) < 0)) for g in group])
            distinct, place = np.unique(images, axis=0, return_inverse=True)
            return distinct, place.reshape(len(group), -1), signs

        distinct, place, _ = summed(terms)
        leaders = distinct[np.unique(place.min(axis=0))]
        distinct, place, signs = summed(leaders)
        rows = np.tile(np.arange(len(leaders)), len(group))
        sums = scipy.sparse.csr_array((signs / len(group), (rows, place.ravel())))
        sums.eliminate_zeros()
        alive, used = np.flatnonzero(np.diff(sums.indptr)), np.unique(sums.indices)
        self.leaders, self.sums = leaders[alive], sums[alive][:, used]
        self.products = Products(axes, distinct[used])

    def project(self, r: np.ndarray, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Σ over points of values · (each single term)^power."""
        total: np.ndarray | float = 0.0
        for x, v in zip(pieces(r), pieces(values), strict=True):
            left, right = self.products.factors(x.T)
            total = total + (left**power * v) @ (right**power).T
        return np.asarray(total)[tuple(self.products.places)]

    def misfit(self, coefficients: np.ndarray, data: Data) -> np.ndarray:
        single = coefficients @ self.sums
        return data.height - np.concatenate(
            [self.products.sum(single, x.T) for x in pieces(data.r)]
        )

    def solve(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients and `Fit.probes`. Two more passes mend the normal equations' digits."""
        gram = np.zeros((len(self.leaders),) * 2, order="F")
        for x, w in zip(pieces(data.r), pieces(data.weight), strict=True):
            design = self.sums @ self.products.values(x.T)
            design *= np.sqrt(w)
            gram = scipy.linalg.blas.dsyrk(1.0, design.T, 1.0, gram, trans=1, overwrite_c=1)
        gram[np.diag_indices(len(gram))] *= 1 + 1e-12
        factor = scipy.linalg.cho_factor(gram, overwrite_a=True)
        coefficients = np.zeros(len(gram))
        for _ in range(3):
            pull = self.project(data.r, data.weight * self.misfit(coefficients, data))
            coefficients += scipy.linalg.cho_solve(factor, self.sums @ pull)
        draws = np.random.default_rng(0).normal(size=(len(gram), 16))
        return coefficients, scipy.linalg.solve_triangular(factor[0], draws).T @ self.sums


@dataclass(frozen=True)
class Fitter:
    """`group` is every symmetry operation, the identity included, and each leaves the axes'
    centres alone. `floor` and `high` are the stand-in's."""

    axes: tuple[Axis, ...]
    group: Sequence[Operation]
    floor: float
    high: float
    inside: np.ndarray
    """Geometries that the wall must enclose beside the data, which may be few."""

    def fit(
        self, data: Data, held_out: Data, wanted: float, start: np.ndarray | None = None
    ) -> Fit:
        """The best stand-in, or the first whose error on `held_out` is below `wanted`.

        The terms grow from `start`."""
        data = data._replace(weight=data.weight + _LEAST_WEIGHT * 0.01 ** (data.height / self.high))
        images = np.concatenate([g(data.r) for g in self.group])
        weights = np.tile(data.weight, len(self.group))
        axes = tuple(a.orthonormal(x, weights) for a, x in zip(self.axes, images.T, strict=True))
        whitening = _whitening(axes, np.vstack([images, *(g(self.inside) for g in self.group)]))
        terms = lowest_terms(axes, 2) if start is None else start
        most = min(len(data.r) / _POINTS_A_TERM, MOST_TERMS)
        tried: list[Fit] = []
        while True:
            orbits = _Orbits(axes, self.group, terms)
            coefficients, probes = orbits.solve(data)
            single = orbits.products.terms, coefficients @ orbits.sums
            stand_in = StandIn(axes, *single, whitening, self.floor, self.high)
            tried.append(Fit(stand_in, held_out.error(stand_in), probes))
            best = min(tried, key=lambda fit: fit.error)
            stalled = len(tried) > 3 and best.error > 0.9 * min(fit.error for fit in tried[:-3])
            room = int(min(max(4, 0.3 * len(coefficients)), most - len(coefficients)))
            if best.error <= wanted or stalled or room <= 0:
                return best
            misfit = orbits.misfit(coefficients, data)
            if not len(more := self._promising(orbits, data, misfit)[:room]):
                return best
            terms = np.vstack([orbits.leaders, more])

    def _promising(self, orbits: _Orbits, data: Data, misfit: np.ndarray) -> np.ndarray:
        """The terms one or two steps beyond those in use, by how much each alone would gain."""
        axes, terms = orbits.products.axes, orbits.products.terms
        steps = np.vstack([lowest_terms(axes, 2), -lowest_terms(axes, 1)])
        beyond = (terms[:, None] + steps).reshape(-1, len(axes))
        beyond = beyond[((beyond >= 0) & (beyond <= MOST_DEGREE)).all(axis=1)]
        new = _Orbits(axes, self.group, beyond)
        gains = (new.sums @ new.project(data.r, data.weight * misfit)) ** 2
        gains /= new.sums**2 @ new.project(data.r, data.weight, 2)
        used = set(map(tuple, terms.tolist()))
        ranked = new.leaders[np.argsort(-gains, stable=True)]
        return np.array([term for term in ranked.tolist() if tuple(term) not in used])


def _whitening(axes: tuple[Axis, ...], r: np.ndarray) -> np.ndarray:
    values = Products(axes, lowest_terms(axes, 2)).values(r.T)
    moments = values @ values.T / len(r)
    whitening = np.linalg.inv(np.linalg.cholesky(moments + 1e-10 * np.diag(np.diag(moments))))
    return np.tril(whitening) / np.sqrt(((whitening @ values) ** 2).sum(axis=0).max())
