"""Levels of a triatomic by a textbook DVR in Radau coordinates. It shares no code with nfgrid.

H = −½ Σₖ (ħ²/mₖ) [∂²/∂Rₖ² − L²/Rₖ²] + V, with sinc functions for Rₖ and Legendre ones for θ.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.sparse.linalg import LinearOperator, eigsh

HBAR2 = 33.715258336


def sinc_kinetic(x, mass):
    n = np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    second = np.where(n == 0, np.pi**2 / 3, 2.0 * (-1.0) ** n / np.maximum(n * n, 1))
    return HBAR2 / (2 * mass) * second / (x[1] - x[0]) ** 2


def levels(energy, masses, centre, radii, angles, smallest_angle, count=20):
    """`radii` holds the two radial grids. Of `angles` points, those past the smallest are kept."""
    ends = [k for k in range(3) if k != centre]
    cosine, weight = leggauss(angles)
    degree = np.arange(angles)
    table = legvander(cosine, angles - 1) * np.sqrt(np.outer(weight, degree + 0.5))
    kept = cosine < np.cos(np.radians(smallest_angle))
    rotation = ((table * degree * (degree + 1)) @ table.T)[np.ix_(kept, kept)]

    r1, r2, c = np.meshgrid(*radii, cosine[kept], indexing="ij")
    x = np.zeros((*c.shape, 3, 3))
    x[..., ends[0], 2] = r1
    x[..., ends[1], 0], x[..., ends[1], 2] = r2 * np.sqrt(1 - c * c), r2 * c
    m1, m2 = (masses[k] for k in ends)
    pair = (m1 * x[..., ends[0], :] + m2 * x[..., ends[1], :]) / (m1 + m2)
    x[..., centre, :] = (1 - np.sqrt(sum(masses) / masses[centre])) * pair
    potential = energy(x.reshape(-1, 3, 3)).reshape(c.shape).clip(max=2e5)
    inertia = HBAR2 / 2 * (1 / (m1 * r1**2) + 1 / (m2 * r2**2))
    t1, t2 = sinc_kinetic(radii[0], m1), sinc_kinetic(radii[1], m2)

    def apply(v):
        v = v.reshape(c.shape)
        radial = np.tensordot(t1, v, 1) + t2 @ v
        return (radial + inertia * (v @ rotation) + potential * v).ravel()

    operator = LinearOperator((c.size, c.size), apply, dtype=float)
    start = np.random.default_rng(0).normal(size=c.size)
    found = eigsh(operator, count, which="SA", v0=start, ncv=60, tol=1e-8)
    return np.sort(found[0])
