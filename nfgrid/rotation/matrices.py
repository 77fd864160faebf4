"""The rotating molecule in a basis of vibrational functions: all that any J needs.

    H = E_m δ_mn + Σ M^αβ_mn L_αᵀ L_β + Σ C^α_mn L_αᵀ,   L = −iJ

The E of a function of series n already holds M^zz at K = n.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nfgrid.rotation.angular import generators
from nfgrid.rotation.body.rotor import PAIRS, Rotor

TERMS = ("xx", "yy", "zz", "xy", "xz", "yz", "x", "y", "z")
"""The six M and then the three C."""

ANSWERED, INNER, OUTER = range(3)
"""What the outer functions add to a level shows what the basis lacks. They are the highest third,
or else they stand for all the high states, as far as the answered functions reach them."""

Members = list[np.ndarray]
"""A block's basis: for each rotational function, the vibrational ones that go with it."""


@dataclass(frozen=True, eq=False)
class RotationMatrices:
    """Matrices between vibrational functions, in cm⁻¹ and debye. Each series is ascending."""

    rotor: Rotor
    energy: np.ndarray
    """Of each function, above the lowest J = 0 level."""
    error: np.ndarray
    """Of that energy."""
    label: np.ndarray
    series: np.ndarray
    masks: np.ndarray
    """The block of each function."""
    role: np.ndarray
    """`ANSWERED`, `INNER` or `OUTER`."""
    terms: np.ndarray
    """(9, functions, functions), as in `TERMS`."""
    dipole: np.ndarray | None
    """(3, functions, functions), along the body's axes."""
    action: np.ndarray
    """Each of the rotor's `cosets` on the functions, (cosets, functions, functions)."""
    reach: float
    """The energy beyond which the functions end, or the frame fails."""

    def members(self, j: int, block: int) -> Members:
        kinds = zip(self.rotor.rotational_masks(j), self.rotor.series(j), strict=True)
        return [np.flatnonzero((self.masks == block ^ m) & (self.series == n)) for m, n in kinds]

    def angular(self, j: int) -> np.ndarray:
        """The rotational factor of each term, (9, 2J + 1, 2J + 1)."""
        turn = generators(j)
        squares = [-(turn[a] @ turn[b] + turn[b] @ turn[a]) / (1 + (a == b)) for a, b in PAIRS]
        squares[2] -= np.diag(self.rotor.series(j) ** 2)
        return np.array([*squares, *-turn])


def pieces(
    vibrational: np.ndarray, angular: np.ndarray, rows: Members, columns: Members
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Σ vibrational ⊗ angular between two blocks, for each pair of rotational functions in it."""
    parts: dict[tuple[int, int, int], np.ndarray] = {}
    present = np.abs(angular) > 1e-9
    for k, n in zip(*np.nonzero(present.any(axis=0)), strict=True):
        if len(rows[k]) and len(columns[n]):
            total = 0.0
            for term in np.flatnonzero(present[:, k, n]).tolist():
                key = (term, rows[k][0], columns[n][0])  # its first member names a class
                if key not in parts:
                    parts[key] = vibrational[term][np.ix_(rows[k], columns[n])]
                total = total + angular[term, k, n] * parts[key]
            if np.any(total):
                yield int(k), int(n), np.asarray(total)


def spans(members: Members) -> list[slice]:
    """The rows of a block's vectors that belong to each rotational function."""
    ends = np.cumsum([len(m) for m in members])
    return [slice(end - len(m), end) for end, m in zip(ends, members, strict=True)]


def applied(
    vibrational: np.ndarray, angular: np.ndarray, rows: Members, columns: Members, x: np.ndarray
) -> np.ndarray:
    """Σ vibrational ⊗ angular times the vectors x of the block `columns`."""
    result, into, out_of = np.zeros((sum(map(len, rows)), x.shape[1])), spans(rows), spans(columns)
    for k, n, piece in pieces(vibrational, angular, rows, columns):
        result[into[k]] += piece @ x[out_of[n]]
    return result
