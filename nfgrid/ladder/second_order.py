"""What the functions outside a basis add to its levels, and which of them add most."""

from functools import partial
from typing import NamedTuple

import numpy as np

from nfgrid.host.executor import Executor
from nfgrid.ladder import loops
from nfgrid.ladder.couplings import Couplings
from nfgrid.ladder.terms import Terms

_TASKS_PER_SLOT = 4


class Outside(NamedTuple):
    """The second-order matrix between the states in cm⁻¹, and the best functions outside.

    `gains` (functions, states) is what each would lower each level by, and `amplitudes` is its
    largest coefficient.
    """

    matrix: np.ndarray
    quanta: np.ndarray
    gains: np.ndarray
    amplitudes: np.ndarray


def _joined(parts: list[Outside]) -> Outside:
    matrices, *rest = zip(*parts, strict=True)
    return Outside(np.sum(matrices, axis=0), *map(np.concatenate, rest))


def _outside(
    couplings: Couplings,
    diagonal: tuple[float, np.ndarray],
    states: tuple[np.ndarray, np.ndarray, np.ndarray],
    most: int,
    share: range,
) -> Outside:
    (energies, vectors, weights), found = states, []
    for part in share:
        rows, columns, values, quanta = couplings.elements(part, False)
        residuals = np.zeros((len(quanta), vectors.shape[1]), np.float32)
        loops.scatter(rows, columns, values, vectors, residuals)
        heights = loops.rough_diagonal(quanta, *diagonal)
        amplitudes, scores = loops.first_order(residuals, heights, energies, weights)
        best = np.argpartition(-scores, most)[:most] if most < len(scores) else slice(None)
        matrix, amplitudes = -(residuals.T @ amplitudes).astype(float), amplitudes[best]
        gains, largest = residuals[best] * amplitudes, np.abs(amplitudes).max(axis=1)
        found.append(Outside((matrix + matrix.T) / 2, quanta[best].copy(), gains, largest))
    return _joined(found)


def second_order(
    terms: Terms,
    couplings: Couplings,
    energies: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    most: int,
    executor: Executor | None,
) -> Outside:
    """Epstein and Nesbet's second order, with about `most` functions, the best by `weights`."""
    constant, table = terms.pair_diagonal
    spare = (0, -len(energies) % 8)  # whole vector registers
    states = (
        np.pad(energies - energies[0], spare).astype(np.float32),
        np.pad(np.ascontiguousarray(vectors, np.float32), ((0, 0), spare)),
        np.pad(weights / weights.max(), spare).astype(np.float32),
    )
    each = most // couplings.parts + 1
    step = partial(_outside, couplings, (constant - energies[0], table), states, each)
    if executor is None:
        found = step(range(couplings.parts))
    else:
        shares = couplings.shares(_TASKS_PER_SLOT * executor.slots)
        found = _joined(executor.map([("second-order", step)], shares))
    own = slice(len(energies))
    return found._replace(matrix=found.matrix[own, own], gains=found.gains[:, own])
