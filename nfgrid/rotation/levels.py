"""The levels of one J and one symmetry block, in a basis that grows until they are converged.

The part of H within each rotational function is diagonalised first. Of the functions that result,
those near the wanted levels are kept. The rest come in as each level's first-order correction,
again and again (Davidson's method), until second order no longer matters.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from nfgrid.rotation.angular import turned
from nfgrid.rotation.matrices import ANSWERED, OUTER, RotationMatrices, applied, pieces, spans
from nfgrid.rotation.response import LEFT_OUT

MARGIN = 1.0
"""Levels are found this many cm⁻¹ past the limit, so that none loses a degenerate partner."""
_MOST_STEPS = 30
_NEAR = 1500.0
"""Functions this far above the limit are too near for perturbation theory."""
_UNANSWERED = 3.0
"""Response functions miss at most this many times a level's unanswered weight."""
_FEWEST = 150
"""So many functions cost next to nothing, and make weak lines more exact."""
_CLOSE = 0.2
"""Levels this close may be mixed by the basis's slight lack of symmetry."""

Parts = dict[tuple[int, int], np.ndarray]

ERRORS = ("vibration_error", "truncation_error", "selection_error")
"""A level's error has three parts: the functions' own errors, each weighted by its share; what the
outer functions add, as a measure of what more would; and the second-order term of the
products left out, which the energy includes."""


class BlockLevels(NamedTuple):
    """Ascending levels. Energies and errors are in cm⁻¹, above the lowest J = 0 level."""

    energy: np.ndarray
    errors: np.ndarray
    """(3, levels), as in `ERRORS`."""
    irrep: np.ndarray
    """The row of the character table."""
    vectors: np.ndarray
    """(functions, levels), over `RotationMatrices.members`."""


def _davidson(
    diagonal: np.ndarray, parts: Parts, rows: list[slice], limits: tuple[float, float], goal: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues, their second-order terms, and vectors with the first-order part.

    `limits` are the highest energy that is wanted, and how far a level may yet fall.
    """

    def coupled(x: np.ndarray) -> np.ndarray:
        image = diagonal[:, None] * x
        for (k, n), part in parts.items():
            image[rows[k]] += part @ x[rows[n]]
        return image

    below, fall = limits
    kept = diagonal < below + _NEAR + 2 * fall
    kept[np.argsort(diagonal)[:_FEWEST]] = True
    chosen, size = [np.flatnonzero(kept[row]) for row in rows], np.count_nonzero(kept)
    places, matrix, added = spans(chosen), np.diag(diagonal[kept]), np.zeros((len(kept), 0))
    for (k, n), part in parts.items():
        matrix[places[k], places[n]] = part[np.ix_(chosen[k], chosen[n])]
    for _ in range(_MOST_STEPS):
        energy, inner = _lowest(matrix, below + _NEAR / 3 + fall)
        vectors = added @ inner[size:]
        vectors[kept] = inner[:size]
        residuals = (coupled(vectors) - vectors * energy) * ~kept[:, None]
        steps = residuals / np.minimum(energy - diagonal[:, None], -1)
        second = -(steps * residuals).sum(axis=0)
        # A level above the limit need only be known to stay there.
        unsettled = second > np.maximum(goal, (energy - below - MARGIN) / 10)
        if not unsettled.any():
            break
        new = steps[:, unsettled] / np.linalg.norm(steps[:, unsettled], axis=0)
        for _ in range(2):
            new -= added @ (added.T @ new)
            norms, mixing = np.linalg.eigh(new.T @ new)
            new = new @ mixing[:, norms > 1e-9] / np.sqrt(norms[norms > 1e-9])
        image = coupled(new)
        border = np.vstack([image[kept], added.T @ image])
        matrix = np.block([[matrix, border], [border.T, new.T @ image]])
        added = np.hstack([added, new])
    near = energy - second < below + MARGIN + 2 * _CLOSE
    return energy[near], second[near], (vectors + steps)[:, near]


def solve_block(
    matrices: RotationMatrices, j: int, block: int, below: float, tolerance: float
) -> BlockLevels:
    """Every level up to the excitation `below`, with a selection error under `tolerance`/20."""
    members = matrices.members(j, block)
    rows, which = spans(members), np.concatenate(members)
    parts = {(k, n): x for k, n, x in pieces(matrices.terms, matrices.angular(j), members, members)}
    own = [parts.pop((k, k), 0) + np.diag(matrices.energy[m]) for k, m in enumerate(members)]
    values, bases = zip(*map(np.linalg.eigh, own), strict=True)
    parts = {(k, n): bases[k].T @ x @ bases[n] for (k, n), x in parts.items() if k < n}
    parts |= {(n, k): x.T for (k, n), x in parts.items()}
    # The asymmetry can put a level this far below the functions that make it up.
    fall = 0.3 * abs(matrices.terms[0, 0, 0] - matrices.terms[1, 0, 0]) * j * (j + 1)
    energy, second, vectors = _davidson(
        np.concatenate(values), parts, rows, (below, fall), tolerance / 20
    )
    vectors = np.concatenate([u @ vectors[row] for u, row in zip(bases, rows, strict=True)])
    vectors /= np.linalg.norm(vectors, axis=0)
    energy, irrep = energy - second, np.full(len(energy), matrices.rotor.partners(block).argmax())
    if matrices.rotor.cosets:
        mixing, irrep = _by_symmetry(matrices, j, block, energy, vectors)
        energy, second, vectors = energy @ mixing**2, second @ mixing**2, vectors @ mixing
    found = np.argsort(energy)[: np.count_nonzero(energy <= below + MARGIN)]
    energy, vectors = energy[found], vectors[:, found]
    heights = np.abs(np.concatenate([np.diag(x) for x in own])[:, None] - energy)
    # A level among the outer functions themselves has nothing above it to be judged by.
    role = matrices.role[which]
    truncation = (role == OUTER) @ (vectors**2 * np.maximum(heights, _NEAR))
    truncation *= np.minimum(6 * LEFT_OUT + _UNANSWERED * (role != ANSWERED) @ vectors**2, 1)
    errors = np.array([matrices.error[which] @ vectors**2, truncation, second[found]])
    return BlockLevels(energy, errors, irrep[found], vectors.astype(np.float32))


def _lowest(matrix: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    if not len(matrix):
        return np.zeros(0), np.zeros((0, 0))
    return eigh(matrix, subset_by_value=(-np.inf, limit), overwrite_a=True, check_finite=False)


def _by_symmetry(
    matrices: RotationMatrices, j: int, block: int, energy: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Combinations of the levels that each lie in one representation, and those.

    Only levels so close that the basis's slight lack of symmetry may have mixed them are combined.
    """
    rotor, members, signs = matrices.rotor, matrices.members(j, block), matrices.rotor.signs(block)
    # This sum of projectors has each representation's number as its eigenvalue.
    numbering = np.arange(len(rotor.group.irreps)) @ rotor.group.projectors
    shares = numbering[rotor.group.products[:, list(signs)]] @ list(signs.values())
    number = shares[0] * np.eye(len(energy))
    for n, action in zip(rotor.cosets, matrices.action, strict=True):
        image = applied(action[None], turned(j, rotor.turns[n])[None], members, members, vectors)
        number += shares[n] * (vectors.T @ image + image.T @ vectors) / 2
    possible, order = np.flatnonzero(rotor.partners(block)), np.argsort(energy)
    mixing, irrep = np.zeros_like(number), np.zeros(len(energy), int)
    for close in np.split(order, np.flatnonzero(np.diff(energy[order]) > _CLOSE) + 1):
        values, pure = np.linalg.eigh(number[np.ix_(close, close)])
        irrep[close] = possible[np.abs(values[:, None] - possible).argmin(axis=1)]
        for kind in np.unique(irrep[close]):
            same = pure[:, irrep[close] == kind]
            within = np.linalg.eigh(same.T * (energy[close] - energy[close[0]]) @ same)[1]
            mixing[np.ix_(close, close[irrep[close] == kind])] = same @ within
    return mixing, irrep
