"""A straight H–C–C–H whose levels are known from a calculation that shares nothing with nfgrid.

The surface is simple in Jacobi's vectors: each C–H, and the line between their centres of mass.
`levels` solves it in those, with spherical harmonics for the directions. nfgrid gets only `energy`,
in which its own coordinates, the bonds and their Cartesian bends, are all coupled.
"""

import numpy as np
import scipy.constants as si
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

C, H = 12.0, 1.00782503223
HALF_HBAR2 = si.hbar / (4 * np.pi * si.c * si.atomic_mass) * 1e18  # in cm⁻¹ u Å²
LENGTHS, SPRINGS = np.array([1.06, 1.06, 1.37]), np.array([150e3, 150e3, 400e3])
BENDING, BETWEEN = 13_000.0, -1_500.0


def energy(x):
    """C C H H, the first H on the first C"""
    centres = (C * x[:, :2] + H * x[:, 2:]) / (C + H)
    vectors = np.stack([x[:, 0] - x[:, 2], x[:, 3] - x[:, 1], centres[:, 1] - centres[:, 0]])
    lengths = np.linalg.norm(vectors, axis=-1)
    a, b, axis = vectors / lengths[..., None]
    bends = BENDING * (2 - ((a + b) * axis).sum(-1)) + BETWEEN * (1 - (a * b).sum(-1))
    return (lengths.T - LENGTHS) ** 2 @ SPRINGS + bends


def _pendulum(top, most, kept):
    """m, and j², cos θ, sin θ exp iφ and j₊ between one C–H's `kept` lowest states of each m."""
    j, m = np.array([(j, m) for m in range(-most, most + 1) for j in range(abs(m), top)]).T
    dj, dm = j[:, None] - j, m[:, None] - m
    up = (dj == 1) * (dm == 0) * np.sqrt(((j + 1) ** 2 - m * m) / ((2 * j + 1) * (2 * j + 3)))
    sine = (dm == 1) * (
        (dj == -1) * np.sqrt((j - m) * (j - m - 1) / np.abs(4 * j * j - 1))
        - (dj == 1) * np.sqrt((j + m + 1) * (j + m + 2) / ((2 * j + 1) * (2 * j + 3)))
    )
    raising = (dj == 0) * (dm == 1) * np.sqrt(j * (j + 1) - m * (m + 1))
    square, cosine, orders = np.diag(j * (j + 1.0)), up + up.T, np.unique(m)
    alone = HALF_HBAR2 * (1 / C + 1 / H) / LENGTHS[0] ** 2 * square - BENDING * cosine
    states = scipy.linalg.block_diag(
        *(np.linalg.eigh(alone[np.ix_(m == k, m == k)])[1][:, :kept] for k in orders)
    )
    return np.repeat(orders, kept), [states.T @ x @ states for x in (square, cosine, sine, raising)]


def _spring(mass, spring, length, count):
    """A harmonic spring's energy, and ħ²/2mr², between its lowest states."""
    quantum = 2 * np.sqrt(HALF_HBAR2 * spring / mass)
    step = np.diag(np.sqrt(np.arange(1, count + 4) * quantum / (4 * spring)), 1)
    nodes, vectors = np.linalg.eigh(step + step.T)
    constant = HALF_HBAR2 / mass * (vectors / (length + nodes) ** 2) @ vectors.T
    return quantum * (np.arange(count) + 0.5), constant[:count, :count]


def levels(states, fineness=0):
    """The lowest energies at J = 0, in cm⁻¹."""
    m, (square, cosine, sine, raising) = _pendulum(44 + 8 * fineness, 5 + fineness, 7 + fineness)
    first, second = np.nonzero(m[:, None] == -m)
    one = np.eye(len(m))

    def both(a, b):
        return a[np.ix_(first, first)] * b[np.ix_(second, second)]

    squares = [both(square, one), both(one, square)]
    swaps = both(raising, raising.T) + both(raising.T, raising)
    squares.append(sum(squares) + swaps - np.diag(2.0 * m[first] ** 2))  # the axis's own
    between = both(cosine, cosine) + (both(sine, sine.T) + both(sine.T, sine)) / 2
    bends = BENDING * (2 * both(one, one) - both(cosine, one) - both(one, cosine))
    bends += BETWEEN * (both(one, one) - between)

    masses, count = [C * H / (C + H)] * 2 + [(C + H) / 2], 4 + fineness
    springs = [_spring(*x, count) for x in zip(masses, SPRINGS, LENGTHS, strict=True)]
    resting = sum(b[0, 0] * x for (_, b), x in zip(springs, squares, strict=True))
    low, kept = scipy.linalg.eigh(bends + resting, subset_by_index=(0, 200 + 100 * fineness))
    squares = [kept.T @ x @ kept for x in squares]
    diagonal = sum(np.ix_(*(e for e, _ in springs), low))

    def times(vector):
        x = vector.reshape(diagonal.shape)
        y = diagonal * x
        for k, ((_, b), square) in enumerate(zip(springs, squares, strict=True)):
            y += np.moveaxis(np.tensordot(b - b[0, 0] * np.eye(count), x @ square, (1, k)), 0, k)
        return y.ravel()

    operator = LinearOperator((diagonal.size,) * 2, times, dtype=float)
    return np.sort(eigsh(operator, states, which="SA", tol=1e-10, return_eigenvectors=False))
