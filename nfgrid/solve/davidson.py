"""A block Davidson eigensolver, preconditioned by the low polyads solved exactly."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

RESIDUAL = 0.01
"""In cm⁻¹. A level's error is about its residual squared over the gap to the levels not held."""

MOST_ITERATIONS = 300


class Eigenpairs(NamedTuple):
    energies: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """The eigenpairs of a leading block of the matrix, and the diagonal of all of it."""

    energies: np.ndarray
    vectors: np.ndarray
    diagonal: np.ndarray

    def __call__(self, residuals: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """About |H − level|⁻¹ · residual, kept finite where H has a level of its own."""
        known = len(self.energies)
        softening = 0.1 * max(float(np.ptp(self.energies[: 2 * len(levels) + 1])), 1.0)
        low = self.vectors.T @ residuals[:known]
        low /= np.abs(self.energies[:, None] - levels) + softening / 10
        high = residuals[known:] / (np.abs(self.diagonal[known:, None] - levels) + softening)
        return np.vstack([self.vectors @ low, high])

    @property
    def estimates(self) -> np.ndarray:
        """A rough level for each function: the block's own, and the diagonal outside it."""
        return np.append(self.energies, self.diagonal[len(self.energies) :])

    def guesses(self, count: int) -> np.ndarray:
        """The lowest of the block's own states and of the functions outside it."""
        known, size = len(self.energies), len(self.diagonal)
        lowest = np.argsort(self.estimates)[:count]
        guesses = np.zeros((size, len(lowest)))
        guesses[:known, lowest < known] = self.vectors[:, lowest[lowest < known]]
        guesses[lowest[lowest >= known], np.flatnonzero(lowest >= known)] = 1
        return guesses


def _orthonormal(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """The part of `new` outside the span of `old`, less any dependent directions."""
    new = new / np.linalg.norm(new, axis=0).clip(1e-300)
    for _ in range(2):
        new = new - old @ (old.T @ new)
        sizes, directions = np.linalg.eigh(new.T @ new)
        new = new @ (directions[:, sizes > 1e-12] / np.sqrt(sizes[sizes > 1e-12]))
        if not len(sizes) or sizes[0] > 1e-3:  # nothing was amplified, so once is enough
            break
    return new


Search = Generator[np.ndarray, np.ndarray, Eigenpairs]
"""It yields vectors, is sent their products with the matrix, and at last returns what it found."""


def davidson(
    apply: Callable[[np.ndarray], np.ndarray],
    precondition: Preconditioner,
    wanted: int,
    start: np.ndarray | None = None,
    tolerance: float = RESIDUAL,
) -> Eigenpairs:
    """The result of one `search`."""
    alone = {0: search(precondition, wanted, start, tolerance)}
    return in_step(lambda vectors: {0: apply(vectors[0])}, alone)[0]


def in_step(
    apply: Callable[[dict[int, np.ndarray]], dict[int, np.ndarray]], searches: dict[int, Search]
) -> dict[int, Eigenpairs]:
    """The results of searches in several blocks, whose products are made together."""
    asked, found = {block: next(one) for block, one in searches.items()}, {}
    while asked:
        for block, images in apply(asked).items():
            try:
                asked[block] = searches[block].send(images)
            except StopIteration as end:
                found[block] = end.value
                del asked[block]
    return found


def search(
    precondition: Preconditioner,
    wanted: int,
    start: np.ndarray | None = None,
    tolerance: float | np.ndarray = RESIDUAL,
    iterations: int | None = None,
    spare: int = 4,
) -> Search:
    """Seeks the lowest `wanted` eigenpairs. The caller must look at the residuals.

    All are refined together with some `spare` ones above them, so a degenerate set is found whole.
    `start` holds approximate vectors, which may be shorter than the matrix. Each pair may have its
    own `tolerance`.
    """
    size = len(precondition.diagonal)
    held = min(size, wanted + max(spare, wanted // 10))
    slack = np.append(np.full(wanted, tolerance), np.full(held, 30 * np.min(tolerance)))
    guesses = precondition.guesses(held)
    if start is not None:
        start = np.pad(start[:size, :held], ((0, max(size - len(start), 0)), (0, 0)))
        guesses = np.hstack([start, guesses[:, start.shape[1] :]])
    # A little noise gives every state an overlap with the start, whatever hidden symmetry it has.
    noise = np.random.default_rng(0).normal(size=guesses.shape)
    guesses = guesses + 1e-6 * noise / np.sqrt(size)
    space = _orthonormal(guesses, np.zeros((size, 0)))
    images = yield space
    small, previous = space.T @ images, np.zeros((0, 0))
    for _ in range(iterations or MOST_ITERATIONS):
        energies, ritz = np.linalg.eigh(small)
        energies, ritz = energies[:held], ritz[:, :held]
        vectors = space @ ritz
        residuals = images @ ritz - vectors * energies
        norms = np.linalg.norm(residuals, axis=0)
        if np.all((norms <= slack[: len(norms)])[:wanted]):
            break
        short = norms > slack[: len(norms)]
        new = precondition(residuals[:, short], energies[short])
        if space.shape[1] + new.shape[1] > 4 * held:
            # Keeping the last step's direction too makes the restart nearly free.
            before = np.pad(previous, ((0, len(ritz) - len(previous)), (0, 0)))
            kept = np.hstack([ritz, _orthonormal(before - ritz @ (ritz.T @ before), ritz)])
            space, images, small = space @ kept, images @ kept, kept.T @ small @ kept
            ritz = np.eye(kept.shape[1], ritz.shape[1])
        previous, new = ritz[:, short], _orthonormal(new, space)
        if not new.shape[1]:
            break
        space, images = np.hstack([space, new]), np.hstack([images, (yield new)])
        border = space.T @ images[:, len(small) :]
        small = np.block([[small, border[: len(small)]], [border.T]])
    return Eigenpairs(energies[:wanted], vectors[:, :wanted], norms[:wanted])
