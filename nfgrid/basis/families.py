"""Orthonormal functions of one coordinate q, and their Gauss quadratures.

Weights are for the plain measure dq: Σ w φₘ φₙ = δₘₙ. Except in the Laguerre family, function n
has the parity of n.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

Recurrence = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_RECURRENCES: dict[str, Recurrence] = {
    # (aₙ, bₙ) of q φₙ = bₙ φₙ₋₁ + aₙ φₙ + bₙ₊₁ φₙ₊₁
    "hermite": lambda n: (0.0 * n, np.sqrt(n / 2)),
    "legendre": lambda n: (0.0 * n, n / np.sqrt(np.abs(4.0 * n * n - 1))),
    "laguerre": lambda n: (2.0 * n + 1, 1.0 * n),
}


def _lowest(family: str, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log φ₀ and its derivative."""
    if family == "hermite":
        return -q * q / 2 - np.log(np.pi) / 4, -q
    if family == "laguerre":
        return -q / 2, np.full_like(q, -0.5)
    return np.full_like(q, -np.log(2) / 2), np.zeros_like(q)


def functions(family: str, count: int, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` functions and their derivatives, each (count, points)."""
    q = np.asarray(q, float)
    n = np.arange(count)
    if family == "fourier":  # 1, sin q, cos q, sin 2q, …
        frequency = ((n + 1) // 2)[:, None]
        phase = frequency * q - np.pi / 2 * (n % 2)[:, None]
        norm = np.where(frequency, np.pi, 2 * np.pi) ** -0.5
        return norm * np.cos(phase), -norm * frequency * np.sin(phase)
    a, b = _RECURRENCES[family](np.arange(count + 1))
    values, slopes = np.empty((2, count, len(q)))
    # The recurrence runs on rescaled values, because φ₀ underflows where high functions live.
    log_scale, slope = _lowest(family, q)
    now, before = np.stack([np.ones_like(q), slope]), np.zeros((2, len(q)))
    for k in n:
        values[k], slopes[k] = now * np.exp(log_scale)
        after = (q - a[k]) * now - b[k] * before
        after[1] += now[0]
        after /= b[k + 1]
        size = np.maximum(np.abs(after[0]), 1.0)
        now, before, log_scale = after / size, now / size, log_scale + np.log(size)
    return values, slopes


@cache
def gauss(family: str, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending nodes and their weights."""
    if family == "fourier":
        step = 2 * np.pi / points
        return (np.arange(points) - (points - 1) / 2) * step, np.full(points, step)
    a, b = _RECURRENCES[family](np.arange(points))
    nodes = eigvalsh_tridiagonal(a, b[1:]) if points > 1 else a
    if family != "laguerre":
        nodes = (nodes - nodes[::-1]) / 2
    return nodes, 1 / (functions(family, points, nodes)[0] ** 2).sum(axis=0)
