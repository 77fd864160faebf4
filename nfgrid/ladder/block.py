"""One symmetry block's selected basis: its levels, their errors, and how it grows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfgrid.host.executor import Executor
from nfgrid.ladder.couplings import Couplings, SparseMatrix
from nfgrid.ladder.second_order import Outside, second_order
from nfgrid.ladder.terms import Terms
from nfgrid.solve.davidson import Eigenpairs, Preconditioner, davidson

GROWTH = 2.0
"""A round adds at most this many functions for each that there is."""

SCREENING = 0.003
"""An element is dropped if, times its function's coefficient, it is below this share of the aim."""

GUARDS = 2
"""A block keeps this many states above the wanted ones, in case their order changes."""

_EXACT_SIZE = 700
_LAX = 0.1
"""A state above the wanted ones may be wrong by this share of its distance from them."""
_LEAST_SHARE = 0.25
"""No error is put below this share of the second order, or of the level's last move."""
_DROPPED = 10
"""All the dropped elements move a level by less than this many thresholds."""


@dataclass(frozen=True, eq=False)
class Block:
    """A basis, and its states in the order of their eigenvalues. Energies are in cm⁻¹.

    Attributes
    ----------
    irrep
        The mask of the generators under which its functions are odd.
    quanta, importance
        Its functions, in the order in which they came, and each one's largest coefficient.
    vectors
        (functions, states), as they were last solved.
    states
        (5, states): the eigenvalue, the norm of H c − E c, the level with second order, the size
        of that order, and the error that screening and the residual may add.
    past
        (solves, 2, states): the ascending levels before each solve, and their second orders.
    wanted
        How many states the next solve finds.
    aim
        The error that the last solve was screened for, or NaN if another is due.
    leaks
        Whether it must not grow, because its states would fall into a hole.
    """

    irrep: int
    quanta: np.ndarray
    importance: np.ndarray
    vectors: np.ndarray
    states: np.ndarray
    past: np.ndarray
    wanted: int
    aim: float = np.nan
    leaks: bool = False

    @classmethod
    def seeded(cls, irrep: int, quanta: np.ndarray) -> "Block":
        """With a state for each function."""
        n = len(quanta)
        return cls(irrep, quanta, np.ones(n), np.eye(n), np.zeros((5, 0)), np.zeros((0, 2, n)), n)

    @property
    def energies(self) -> np.ndarray:
        return self.states[2]

    @property
    def sizes(self) -> np.ndarray:
        return self.states[3]

    @cached_property
    def errors(self) -> np.ndarray:
        """Twice what is left if each level goes on moving in proportion to its second order.

        The slope is taken since the last solve, not of the bare seeds, at which that order was at
        least twice as large. Without one, the error is twice the order and the level's last move.
        """
        ranks, sizes = np.argsort(np.argsort(self.energies)), self.sizes
        moved = np.nan_to_num(np.abs(self.past[-1, 0, ranks] - self.energies))
        errors = 2 * sizes + moved
        for energies, earlier in self.past[2:, :, ranks]:
            slope = np.abs(energies - self.energies) / np.maximum(earlier - sizes, 1e-300)
            errors = np.where(
                earlier >= 2 * sizes, np.maximum(2 * slope, _LEAST_SHARE) * sizes, errors
            )
        # A node among the next functions' coefficients can make the order small by chance.
        return np.fmax(errors, _LEAST_SHARE * moved) + self.states[4]

    def lowest(self, count: int) -> "Block":
        """Without the states above that many."""
        kept = {name: getattr(self, name)[..., :count] for name in ("vectors", "states", "past")}
        return replace(self, wanted=min(count, self.wanted), **kept)


def allowed(energies: np.ndarray, top: float, tolerance: float) -> np.ndarray:
    """The error that each level may keep, if those up to `top` are wanted."""
    return tolerance + _LAX * np.maximum(energies - top, 0)


def _eigenpairs(
    terms: Terms, block: Block, aim: float, residual: float, executor: Executor | None
) -> Eigenpairs:
    couplings = Couplings.of(terms, block.quanta, block.importance, SCREENING * aim)
    matrix, count = SparseMatrix(couplings, executor), min(block.wanted, len(block.quanta))
    del couplings
    exact = min(len(block.quanta), max(_EXACT_SIZE, 4 * count))
    energies, vectors = np.linalg.eigh(matrix.corner(exact))
    if exact == len(block.quanta):
        return Eigenpairs(energies[:count], vectors[:, :count], np.zeros(count))
    preconditioner = Preconditioner(energies, vectors, matrix.diagonal)
    return davidson(matrix, preconditioner, count, block.vectors, residual)


def solved(
    terms: Terms, aim: float, top: float, executor: Executor | None, block: Block
) -> tuple[Block, Outside]:
    """The block with its new levels, and the functions that it might take next."""
    gap = 0.02 * terms.spacings.min()  # at worst, to the states that the eigensolver does not hold
    found = _eigenpairs(terms, block, aim, 0.2 * np.sqrt(aim * gap), executor)
    variational, vectors = found.energies, np.ascontiguousarray(found.vectors)
    importance = np.abs(vectors).max(axis=1)
    couplings = Couplings.of(terms, block.quanta, importance, SCREENING * aim)
    weights, most = 1 / allowed(variational, top, aim), 2 * most_growth(block)
    outside = second_order(terms, couplings, variational, vectors, weights, most, executor)
    # Second order also mixes the states, which matters where they are close.
    energies, mixing = np.linalg.eigh(np.diag(variational) + outside.matrix)
    order = linear_sum_assignment(mixing**2, maximize=True)[1]
    sizes = np.abs(np.diag(outside.matrix)) @ mixing[:, order] ** 2
    noise = _DROPPED * SCREENING * aim + found.residuals**2 / gap + 1e-13 * np.abs(variational)
    states = np.array([variational, found.residuals, energies[order], sizes, noise])
    past = np.full((len(block.past) + 1, 2, len(sizes)), np.nan)
    past[:-1, :, : block.past.shape[2]] = block.past
    past[-1, :, : len(block.energies)] = block.states[2:4, np.argsort(block.energies)]
    new = Block(block.irrep, block.quanta, importance, vectors, states, past, len(sizes), aim)
    return new, outside


def most_growth(block: Block) -> int:
    return int(GROWTH * len(block.quanta)) + 20 * block.wanted


def choice(block: Block, outside: Outside, limits: np.ndarray) -> np.ndarray:
    """The outer functions, best first, that should bring the errors within their limits."""
    excess, gains = block.errors / limits, outside.gains[:, : len(limits)]
    needed = (excess > 1) * block.sizes * (1 - 0.7 / np.maximum(excess, 1))
    weights = np.where(excess > 0.7, excess, 1e-6) / limits
    scores = gains @ (weights / weights.max()).astype(np.float32)
    order = np.argsort(-scores, kind="stable")[: min(most_growth(block), np.count_nonzero(scores))]
    short = (np.cumsum(gains[order], axis=0) < needed).any(axis=1)
    return order[: max(np.count_nonzero(short) + 1, len(block.quanta) // 4, 100)]


def grown(block: Block, outside: Outside, chosen: np.ndarray) -> Block:
    """With those functions added, to be solved again."""
    quanta = np.concatenate([block.quanta, outside.quanta[chosen]])
    importance = np.concatenate([block.importance, outside.amplitudes[chosen]])
    return replace(block, quanta=quanta, importance=importance, aim=np.nan)


def clear_of_holes(before: Block, after: Block, top: float, tolerance: float) -> Block:
    """`after`, unless the levels up to `top` show that the basis has come near a hole.

    If one has fallen in, so that it is new or its second order has jumped, the block goes back to
    `before`. If the worst has stopped settling, the block grows no more.
    """
    old, new = before.energies <= top, np.minimum(after.states[0], after.energies) <= top
    size, known = before.vectors.shape
    if len(before.past) < 2 or before.wanted > known or not old.any():
        return after
    overlaps = (before.vectors.T @ after.vectors[:size]) ** 2
    worst = np.argmax(before.sizes * old)
    earlier = np.maximum(before.sizes @ overlaps, before.sizes[worst])
    if np.any(new & ((overlaps.sum(axis=0) < 0.5) | (after.sizes > 1.5 * earlier + tolerance))):
        quanta, importance = before.quanta[:size], before.importance[:size]
        return replace(before, quanta=quanta, importance=importance, aim=0.0, leaks=True)
    same, order = np.argmax(overlaps[worst]), before.sizes[worst]
    falls = before.energies[worst] - after.energies[same] > order + tolerance
    stalled = len(after.quanta) > 2 * size and after.sizes[same] > 0.75 * order and falls
    return replace(after, leaks=bool(stalled))
