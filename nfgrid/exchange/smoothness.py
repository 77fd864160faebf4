"""Imported energies should differ smoothly from the old surface. This finds those that do not."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

_MOST_TERMS = 500
_MOST_FITTED = 4000
_LEAST_OUTLIER = 5.0
"""In cm⁻¹: a point that is off by less is never singled out."""
_WINDOW = 40
"""Rows that are compared at a time, in the search for a shift."""


class Roughness(NamedTuple):
    """A mask of `outliers`. In cm⁻¹, the low points' typical `misfit`, and their `noise`."""

    outliers: np.ndarray
    misfit: float
    noise: float


def _terms(x: np.ndarray, height: np.ndarray, degree: int) -> np.ndarray:
    """Every monomial up to `degree`, and the old surface times those up to half of it."""
    monomials: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(x))}
    for power in range(1, degree + 1):
        for axes in itertools.combinations_with_replacement(range(x.shape[1]), power):
            monomials[axes] = monomials[axes[:-1]] * x[:, axes[-1]]
    scaled = [height * term for axes, term in monomials.items() if 2 * len(axes) < degree]
    return np.column_stack([*monomials.values(), *scaled, height**2])


def _degree(variables: int, points: int) -> int:
    most = min(_MOST_TERMS, points / 6)
    return max((n for n in range(1, 9) if math.comb(variables + n, n) <= most), default=0)


def _residuals(
    x: np.ndarray, height: np.ndarray, change: np.ndarray, degree: int
) -> tuple[np.ndarray, float]:
    """Each point's departure from a robust fit to the others, in units of its own uncertainty."""
    chosen = np.random.default_rng(0).permutation(len(x))[:_MOST_FITTED]
    terms, weights = _terms(x[chosen], height[chosen], degree), np.ones(len(chosen))
    for _ in range(5):
        left, sizes, right = np.linalg.svd(terms * weights[:, None], full_matrices=False)
        kept = sizes > 1e-9 * sizes[0]
        inverse = right[kept].T / sizes[kept]
        solution = inverse @ (left[:, kept].T @ (weights * change[chosen]))
        own = (left[:, kept] ** 2).sum(axis=1).clip(max=1 - 1e-9)
        spread = np.sqrt(1 + own / weights**2 / (1 - own))
        fitted = (change[chosen] - terms @ solution) / (1 - own) / spread
        scale = 1.48 * float(np.median(np.abs(fitted))) + 1e-9
        weights = 1 / np.sqrt(1 + (fitted / 5 / scale) ** 2).clip(max=1e4)
    residuals = np.empty(len(x))
    residuals[chosen] = fitted
    others = np.setdiff1d(np.arange(len(x)), chosen)
    for start in range(0, len(others), _MOST_FITTED):
        part = others[start : start + _MOST_FITTED]
        terms = _terms(x[part], height[part], degree)
        spread = np.sqrt(1 + ((terms @ inverse) ** 2).sum(axis=1))
        residuals[part] = (change[part] - terms @ solution) / spread
    return residuals, scale


def roughness(
    kinds: Sequence[str], r: np.ndarray, height: np.ndarray, change: np.ndarray, top: float
) -> Roughness:
    """Judges `change`, the new energies less the old `height`, wherever it is not NaN.

    The points up to `top`, and up to two and four times that, each get their own polynomial. An
    outlier misses it by far more than most points do, and than its neighbours do.
    """
    turning = np.array(kinds) == "dihedral"
    x = np.hstack([r[:, ~turning], np.cos(r[:, turning]), np.sin(r[:, turning])])
    outliers, misfit, noise = np.zeros(len(r), bool), 0.0, 0.0
    for low, high in ((-np.inf, top), (top, 2 * top), (2 * top, 4 * top)):
        band = np.flatnonzero(np.isfinite(change) & (height <= 1.3 * high) & ~outliers)
        if (degree := _degree(x.shape[1], len(band))) < 2:
            continue
        y = (x[band] - x[band].mean(axis=0)) / (2 * x[band].std(axis=0) + 1e-9)
        values = y, height[band] / high, change[band] - np.median(change[band])
        residuals, scale = _residuals(*values, degree)
        sizes, judged = np.abs(residuals), (height[band] > low) & (height[band] <= high)
        if not misfit:
            # A polynomial's own error falls with its degree, and has longer tails than noise has.
            misfit, fall = scale, 1.5 if np.quantile(sizes, 0.9) < 2 * scale else 1.1
            if degree > 3 and _residuals(*values, degree - 2)[1] < fall * scale:
                noise = scale
        suspects = np.flatnonzero(judged & (sizes > max(10 * scale, _LEAST_OUTLIER * high / top)))
        if len(suspects):
            neighbours = KDTree(y).query(y[suspects], 13)[1][:, 1:]
            suspects = suspects[sizes[suspects] > 12 * np.quantile(sizes[neighbours], 0.7, axis=1)]
        if len(suspects):  # at the edge of the points, two polynomials disagree
            ratios = _residuals(*values, degree - 1)[0][suspects] / residuals[suspects]
            sure = (np.abs(ratios - 1) < 0.3) | (sizes[suspects] > 100 * scale)
            outliers[band[suspects[sure]]] = True
    return Roughness(outliers, misfit, noise)


def row_shift(energies: np.ndarray, height: np.ndarray, gain: float) -> tuple[int, int] | None:
    """The first point from which the energies suit the `height` some rows away, and how many.

    They must follow it `gain` times more closely there. NaN marks the points to pass over.
    """
    window = int(np.clip(len(energies) // 4, 6, _WINDOW))
    count = len(energies) // window

    def mismatch(shift: int) -> np.ndarray:
        pair = np.array([np.roll(energies, -shift), height])[:, : count * window]
        pair = pair.reshape(2, count, window)
        known = np.isfinite(pair).all(axis=0)
        pair, number = np.where(known, pair, 0), known.sum(axis=1)
        a, b = known * (pair - pair.sum(axis=2, keepdims=True) / number.clip(1)[:, None])
        with np.errstate(all="ignore"):
            correlation = (a * b).sum(1) / np.sqrt((a**2).sum(1) * (b**2).sum(1))
        return np.where(number > max(window / 3, 4), 1 - correlation, np.nan)

    own = mismatch(0)
    better = {k: (gain * mismatch(k) < own) & (own > 0.02) for k in (1, -1, 2, -2, 3, -3)}
    shift = max(better, key=lambda k: better[k].sum())
    windows = np.flatnonzero(better[shift])
    if len(windows) < 2 or len(windows) < np.isfinite(own[windows[0] : windows[-1] + 1]).sum() / 2:
        return None
    return int(windows[0]) * window, shift
