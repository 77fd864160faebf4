"""Bond lengths, and steps of the bonds' directions: coordinates that any point group acts on.

Each unit bond vector e moves by a step t in its tangent plane, and is projected back on the sphere:

    u = ((1 − t²/4) e + t) / (1 + t²/4)

The steps span everything but the rotations of the whole, so none is redundant, no angle is
singular, and an operation that permutes the bonds acts linearly on them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from nfgrid.kernels.deferred import jnp
from nfgrid.molecule.bonding import Bond

Rows = tuple[tuple[float, ...], ...]

_AXIAL_INERTIA = 10.0
"""In u Å². It changes no state of ℓ = 0, and lifts the others from them by 1.7 ℓ² cm⁻¹."""


@dataclass(frozen=True)
class Directions:
    """The lengths of `bonds`, in Å, and then the size of each of `steps`, in radians.

    `rest` holds the bonds' unit vectors, and a row of `steps` the tangent vector of every bond.
    """

    bonds: tuple[Bond, ...]
    rest: Rows
    steps: Rows
    axial_inertia: float = 0.0
    """A straight chain along z has one coordinate too many, the turn about z. See `Metric`."""

    @property
    def straight(self) -> bool:
        return len(self.steps) > 2 * len(self.bonds) - 3

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("distance",) * len(self.bonds) + ("real",) * len(self.steps)

    @property
    def names(self) -> tuple[str, ...]:
        count = len(self.steps)
        bends = [
            f"{'xy'[k % 2]}{k // 2 + 1}" if self.straight else f"s{k + 1}" for k in range(count)
        ]
        return (*(f"r{min(a, b) + 1}{max(a, b) + 1}" for a, b in self.bonds), *bends)

    @property
    def system(self) -> str:
        return f"directions of the bonds {[(a + 1, b + 1) for a, b in self.bonds]}"

    def __call__(self, r: Any) -> Any:
        count = len(self.bonds)
        t = (r[count:] @ np.array(self.steps)).reshape(count, 3)
        quarter = (t * t).sum(axis=1, keepdims=True) / 4
        vectors = r[:count, None] / (1 + quarter) * ((1 - quarter) * np.array(self.rest) + t)
        placed = {self.bonds[0][0]: jnp.zeros(3)}
        for k, (inner, outer) in enumerate(self.bonds):
            placed[outer] = placed[inner] + vectors[k]
        return jnp.stack([placed[atom] for atom in range(count + 1)])


def _rows(array: np.ndarray) -> Rows:
    """Hashable, and with exact zeros, which cost the kernels nothing."""
    flat = array.reshape(len(array), -1)
    return tuple(map(tuple, np.where(np.abs(flat) < 1e-12, 0.0, flat).tolist()))


def _inertia(bonds: Sequence[Bond], vectors: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The kinetic energy's matrix (bonds, bonds) for turning the bonds, in u Å²."""
    moves = np.zeros((len(masses), len(bonds)))
    for k, (inner, outer) in enumerate(bonds):
        moves[outer] = moves[inner]
        moves[outer, k] = np.linalg.norm(vectors[k])
    moves -= masses / masses.sum() @ moves
    return moves.T @ (masses[:, None] * moves)


def _signed(columns: np.ndarray) -> np.ndarray:
    """Unit columns whose first sizeable entry is positive."""
    first = (np.abs(columns) > 1e-6).argmax(axis=0)
    sign = np.sign(columns[first, np.arange(columns.shape[1])])
    return columns * sign / np.linalg.norm(columns, axis=0)


def _bends(inertia: np.ndarray, space: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Within the columns of `space`, orthonormal steps that carry no angular momentum."""
    free = space @ scipy.linalg.null_space(turns.T @ inertia @ space)
    return free @ np.linalg.eigh(free.T @ inertia @ free)[1]


def straight_chain(bonds: Sequence[Bond], positions: np.ndarray, masses: np.ndarray) -> Directions:
    """The chain nearest to `positions` (atoms, 3), with each bend once along x and once along y."""
    vectors = np.array([positions[b] - positions[a] for a, b in bonds])
    signs = np.sign(vectors @ vectors[0])
    bends = _bends(_inertia(bonds, vectors, masses), np.eye(len(bonds)), signs[:, None])
    steps = np.kron(_signed(bends).T, np.eye(3)[:2])
    return Directions(tuple(bonds), _rows(np.outer(signs, [0, 0, 1])), _rows(steps), _AXIAL_INERTIA)


def bent_frame(
    bonds: Sequence[Bond],
    positions: np.ndarray,
    masses: np.ndarray,
    actions: Sequence[np.ndarray],
) -> Directions:
    """Steps about a symmetric shape, each of which the commuting `actions` keep or reverse.

    An action is the matrix by which a symmetry operation of order two moves the bond vectors.
    """
    vectors = np.array([positions[b] - positions[a] for a, b in bonds])
    rest = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    inertia = np.kron(_inertia(bonds, vectors, masses), np.eye(3))
    planes = scipy.linalg.block_diag(*(scipy.linalg.null_space(e[None]) for e in rest))
    turns = np.cross(np.eye(3)[:, None], rest).reshape(3, -1).T
    steps = _bends(inertia, planes, turns)
    # Parities first, and within a parity the inertia, which tells the representations apart.
    marker = inertia / np.linalg.norm(inertia) + sum(
        -(2.0**k) * 2 * a for k, a in enumerate(actions)
    )
    steps = steps @ np.linalg.eigh(steps.T @ marker @ steps)[1]
    return Directions(tuple(bonds), _rows(rest), _rows(_signed(steps).T))
