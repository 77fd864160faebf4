"""The lowest levels of a matrix that is held in symmetry blocks."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg

from nfgrid.host.executor import Executor
from nfgrid.solve.lapack import lowest_eigenpairs

STIFFEST = 1e11
"""In cm⁻¹. Rounding in a matrix with larger elements would show in the levels."""
ROUNDING = 0.1
"""The largest residual, in cm⁻¹, that counts as converged. Single precision leaves about half."""


def _by_single_precision(count: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Takes half the time. The vectors' span is then solved in double precision.

    Their rounding spreads over the whole spectrum, so it moves a level by about 10⁻⁷ cm⁻¹.
    """
    if np.diag(block).max() > 1e6:
        return None
    space = lowest_eigenpairs(block, count + count // 20 + 3, np.float32)[1].astype(float)
    images = block @ space
    energies, ritz = scipy.linalg.eigh(space.T @ images, space.T @ space)
    energies, vectors = energies[:count], space @ ritz[:, :count]
    residuals = np.linalg.norm(images @ ritz[:, :count] - vectors * energies, axis=0)
    return (energies, vectors) if residuals.max() <= ROUNDING else None


def lowest_of_block(count: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to `count` of the lowest eigenvalues, and their vectors."""
    if 4 * count < len(block) > 1000 and (found := _by_single_precision(count, block)):
        return found
    if 6 * count < len(block) and len(block) > 600:
        return lowest_eigenpairs(block, count, np.float64)
    energies, vectors = np.linalg.eigh(block)
    return energies[:count], vectors[:, :count]


def shares(energies: Sequence[np.ndarray], states: int) -> list[int]:
    """How many of the lowest `states` levels each block has."""
    owners = np.repeat(np.arange(len(energies)), [len(e) for e in energies])
    lowest = np.argsort(np.concatenate(energies), kind="stable")[:states]
    return np.bincount(owners[lowest], minlength=len(energies)).tolist()


def lowest_of_blocks(
    blocks: Sequence[np.ndarray], states: int, executor: Executor
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The lowest `states` energies of all, and their vectors, sorted into their blocks.

    Several blocks share a local executor's threads; one block has them all through LAPACK.
    """
    solve = partial(lowest_of_block, states)
    if len(blocks) > 1 and executor.in_process:
        found = executor.map([("eigh", solve)], blocks)
    else:
        found = [solve(block) for block in blocks]
    counts = shares([energies for energies, _ in found], states)
    return (
        [energies[:n] for (energies, _), n in zip(found, counts, strict=True)],
        [vectors[:, :n] for (_, vectors), n in zip(found, counts, strict=True)],
    )
