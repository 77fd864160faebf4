"""The lowest levels of an operator in several nested bases, by the solver that suits its size."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nfgrid.basis.index_set import IndexSet
from nfgrid.errors import SolveError
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Capacity
from nfgrid.host.progress import task
from nfgrid.operators.operator import Operator
from nfgrid.operators.sliced import SlicedOperator
from nfgrid.solve.davidson import Eigenpairs, Preconditioner, davidson
from nfgrid.solve.dense import ROUNDING, STIFFEST, lowest_of_block, shares
from nfgrid.solve.spinning import CROWD, still
from nfgrid.solve.still import still_states

CLIENT_BYTES, TASK_BYTES = 32, 20
"""What assembling takes for each element of the blocks: on the client, and in each task."""

_EXACT_SIZE = 1300
"""Up to this size a block is diagonalised; larger ones take such a block as preconditioner."""


class Spectrum(NamedTuple):
    """Ascending energies above the surface's minimum, with vectors (size, states)."""

    energies: np.ndarray
    vectors: np.ndarray
    irreps: np.ndarray
    residuals: np.ndarray


def matrix_elements(polyad: IndexSet) -> int:
    return sum(len(members) ** 2 for members in polyad.blocks.values())


def chosen_solver(polyad: IndexSet, solver: str, states: int, room: Capacity) -> str:
    """The fastest that fits, by the measurements of benchmarks/solvers.py."""
    if solver != "auto":
        return solver
    elements = matrix_elements(polyad)
    if 4 * elements > min(room.memory / CLIENT_BYTES, room.task_memory / TASK_BYTES):
        return "matrix-free"
    # Streaming the grid for each product pays only where there are few points to a function.
    if len(polyad.weights) <= 3 and elements > 30e6 and polyad.size > 50 * states:
        return "matrix-free"
    # Iteration pays only for a small share of a block's levels.
    worthwhile = max(1.5 * _EXACT_SIZE, 25 * states / len(polyad.blocks))
    return "iterative" if _widest(polyad) > worthwhile else "dense"


def _require_sound(arrays: Sequence[np.ndarray]) -> None:
    if not all(-STIFFEST < x.min() <= x.max() < STIFFEST for x in arrays):
        raise SolveError(
            "The flow crowds this basis against the ends of its intervals, so the Hamiltonian is "
            "too large to be solved accurately. Widen molecule.intervals, raise train.pmax, or "
            "lower solve.pmax."
        )


class _Solver:
    """Solves ascending bases, each from the vectors of the one before."""

    def __init__(self, operator: Operator, states: int, solver: str) -> None:
        self.wanted, states = states, states * (1 if operator.turning is None else CROWD)
        self.operator, self.states, polyad = operator, states, operator.polyad
        self.solver = chosen_solver(polyad, solver, states, operator.executor.capacity)
        most = max(_EXACT_SIZE, 5 * states // len(polyad.blocks))
        fits = (p for p in range(polyad.pmax - 1, -1, -1) if _widest(polyad.at(p)) <= most)
        self.exact = polyad.at(next(fits, 0))
        assembled = operator.at(self.exact.pmax) if self.solver == "matrix-free" else operator
        with task(f"Assembling P = {assembled.polyad.pmax}", len(operator.chunks)) as bar:
            blocks = assembled.matrices(lambda _: bar.advance())
        self.matrices = dict(zip(assembled.polyad.blocks, blocks, strict=True))
        diagonals = operator.diagonals() if self.solver == "matrix-free" else map(np.diag, blocks)
        self.diagonals = dict(zip(polyad.blocks, diagonals, strict=True))
        _require_sound([*blocks, *self.diagonals.values()])
        self.solved: dict[tuple[tuple[int, int], int], Eigenpairs] = {}
        self.leading: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def preconditioner(self, irrep: int, size: int) -> Preconditioner:
        if irrep not in self.leading:
            known = len(self.exact.blocks.get(irrep, ()))
            block = self.matrices[irrep][:known, :known] if known else self.diagonals[irrep][:1]
            self.leading[irrep] = np.linalg.eigh(np.atleast_2d(block))
        return Preconditioner(*self.leading[irrep], self.diagonals[irrep][:size])

    def product(self, polyad: IndexSet, irrep: int) -> Callable[[np.ndarray], np.ndarray]:
        if self.solver == "matrix-free":
            return partial(self.operator.at(polyad.pmax).apply, irrep)
        size = len(polyad.blocks[irrep])
        return partial(np.matmul, self.matrices[irrep][:size, :size])

    def _exactly(self, block: tuple[int, int]) -> Eigenpairs:
        irrep, size = block
        matrix = self.matrices[irrep][:size, :size]
        energies, vectors = lowest_of_block(self.states, matrix)
        residuals = np.linalg.norm(matrix @ vectors - vectors * energies, axis=0)
        return Eigenpairs(energies, vectors, residuals)

    def _each(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Side by side if that keeps this process's threads busy. One alone has them by LAPACK."""
        executor = self.operator.executor
        if executor.in_process and len(items) > 1 and 2 * len(items) >= executor.slots:
            return executor.map([("eigh", work)], items)
        return [work(item) for item in items]

    def prepare(self, bases: Sequence[int]) -> None:
        """Solves all the blocks of these bases that are solved exactly, the largest first."""
        exact = [p for p in bases if self.solver == "dense" or p <= self.exact.pmax]
        blocks = {block for p in exact for block in _sizes(self.operator.polyad.at(p)).items()}
        due = sorted(
            {b for b in blocks if (b, self.states) not in self.solved}, key=lambda b: -b[1]
        )
        for block, pairs in zip(due, self._each(self._exactly, due), strict=True):
            self.solved[block, self.states] = pairs

    def dense(self, polyad: IndexSet) -> dict[int, Eigenpairs]:
        self.prepare([polyad.pmax])
        return {block[0]: self.solved[block, self.states] for block in _sizes(polyad).items()}

    def iterative(self, polyad: IndexSet, earlier: dict[int, np.ndarray]) -> dict[int, Eigenpairs]:
        """Each block is solved to one level past the highest wanted, so that none is missed."""
        sizes = _sizes(polyad)
        made = self._each(lambda block: self.preconditioner(*block), list(sizes.items()))
        helpers = dict(zip(sizes, made, strict=True))
        rough = [helper.estimates for helper in helpers.values()]
        wanted = dict(zip(sizes, (n + 2 for n in shares(rough, self.states)), strict=True))
        found: dict[int, Eigenpairs] = {}

        def iterate(irrep: int) -> Eigenpairs:
            start = found[irrep].vectors if irrep in found else earlier.get(irrep)
            apply, count = self.product(polyad, irrep), min(wanted[irrep], sizes[irrep])
            return davidson(apply, helpers[irrep], count, start)

        while wanted:
            each = map if self.solver == "matrix-free" else self._each  # its products are tasks
            found |= dict(zip(wanted, each(iterate, list(wanted)), strict=True))
            counts = shares([pairs.energies for pairs in found.values()], self.states)
            wanted = {
                irrep: count + max(3, count // 8)
                for (irrep, pairs), count in zip(found.items(), counts, strict=True)
                if count == len(pairs.energies) < sizes[irrep]
            }
        return found

    def solve(self, pmax: int, earlier: tuple[int, Spectrum] | None) -> Spectrum:
        polyad = self.operator.polyad.at(pmax)
        if self.solver == "dense" or pmax <= self.exact.pmax:
            found = self.dense(polyad)
        else:
            starts = {}
            if earlier is not None and earlier[0] > self.exact.pmax:
                vectors, irreps = earlier[1].vectors, earlier[1].irreps
                blocks = polyad.at(earlier[0]).blocks.items()
                starts = {irrep: vectors[rows][:, irreps == irrep] for irrep, rows in blocks}
            found = self.iterative(polyad, starts)
        if self.operator.turning is not None:
            found = {k: still(self.operator.turning, polyad, k, x) for k, x in found.items()}
            if (
                sum(len(x.energies) for x in found.values())
                < self.wanted
                < self.states
                < polyad.size
            ):
                self.states *= 2
                return self.solve(pmax, earlier)
        return _lowest(polyad, found, self.wanted)


class _SlicedSolver:
    solver = "ℓ = 0"

    def __init__(self, operator: SlicedOperator, states: int, start: np.ndarray | None) -> None:
        self.operator, self.states, self.start = operator, states, start

    def prepare(self, bases: Sequence[int]) -> None:
        """Nothing is shared between bases."""

    def solve(self, pmax: int, _: tuple[int, Spectrum] | None) -> Spectrum:
        operator = SlicedOperator.of(self.operator.at(pmax))
        start = None if self.start is None else self.start[: operator.polyad.size]
        return _lowest(operator.polyad, still_states(operator, self.states, start), self.states)


def _lowest(polyad: IndexSet, found: dict[int, Eigenpairs], states: int) -> Spectrum:
    energies = np.concatenate([pairs.energies for pairs in found.values()])
    irreps = np.repeat(list(found), [len(pairs.energies) for pairs in found.values()])
    residuals = np.concatenate([pairs.residuals for pairs in found.values()])
    vectors = np.zeros((polyad.size, len(energies)))
    for irrep, pairs in found.items():
        vectors[np.ix_(polyad.blocks[irrep], irreps == irrep)] = pairs.vectors
    lowest = np.argsort(energies, kind="stable")[:states]
    vectors = vectors[:, lowest]
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(lowest))])
    return Spectrum(energies[lowest], vectors, irreps[lowest], residuals[lowest])


def _sizes(polyad: IndexSet) -> dict[int, int]:
    return {irrep: len(members) for irrep, members in polyad.blocks.items()}


def _widest(polyad: IndexSet) -> int:
    return max(map(len, polyad.blocks.values()))


def unconverged(found: Spectrum, pmax: int) -> str:
    """What the eigensolver left undone, and what to try; empty if it converged."""
    if (worst := found.residuals.max(initial=0)) <= ROUNDING:
        return ""
    return (
        f"The eigensolver did not converge at P = {pmax}: a residual of {worst:.2g} cm⁻¹ is left. "
        'Set solve.solver = "dense", or lower solve.pmax.'
    )


def spectra(
    operator: Operator,
    bases: Iterable[int],
    states: int,
    solver: str = "auto",
    checkpoint: Checkpoint | None = None,
    strict: bool = True,
    start: np.ndarray | None = None,
) -> dict[int, Spectrum]:
    """For each pmax of `bases`, the lowest `states` levels, or all that the basis has.

    Unless `strict`, levels that did not converge are returned too, and the caller must say so.
    A straight chain's solver begins from the vectors `start`, in the operator's basis.
    """
    bases, found = sorted(set(bases)), dict[int, Spectrum]()
    for pmax in bases:
        if checkpoint and (saved := checkpoint.child(str(pmax)).load()):
            found[pmax] = Spectrum(**saved[0])
    if missing := [pmax for pmax in bases if pmax not in found]:
        largest, earlier = operator.at(missing[-1]), None
        machine = (
            _SlicedSolver(largest, states, start)
            if isinstance(largest, SlicedOperator)
            else _Solver(largest, states, solver)
        )
        with task(f"Solving ({machine.solver})", len(missing)) as bar:
            machine.prepare(missing)
            for pmax in bases:
                if pmax not in found:
                    found[pmax] = machine.solve(pmax, earlier)
                    if checkpoint:
                        checkpoint.child(str(pmax)).save(found[pmax]._asdict(), {})
                    bar.advance()
                earlier = pmax, found[pmax]
    for pmax in bases:
        if strict and (problem := unconverged(found[pmax], pmax)):
            raise SolveError(problem)
    return {pmax: found[pmax] for pmax in bases}
