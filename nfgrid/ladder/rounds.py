"""Rounds of solving and selecting, until the lowest levels meet a tolerance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nfgrid.errors import SolveError
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.ladder.block import GUARDS, Block, allowed, choice, clear_of_holes, grown, solved
from nfgrid.ladder.second_order import Outside
from nfgrid.ladder.seeds import first_blocks
from nfgrid.ladder.terms import Terms
from nfgrid.solve.spectrum import Spectrum

_MOST_ROUNDS = 100
_MEMORY_SHARE = 0.7
_SMALL = 500
"""Such a block costs nothing, and its levels can pause on their way, so it is taken further."""


class Levels(NamedTuple):
    """What `converge` found, in cm⁻¹ and in ascending order of `energies`.

    Attributes
    ----------
    quanta
        (functions, axes): the basis, block after block.
    spectrum
        Its eigenpairs, whose own order may differ a little.
    shifts, errors
        The second order, and the estimated distance of `energies` from convergence.
    leaks
        Whether the state's block was stopped at the edge of a hole.
    sizes, history
        Each round's number of functions, and its levels (rounds, states).
    limit
        What else ended the growth too early: "functions", "memory", "rounds" or "".
    """

    quanta: np.ndarray
    spectrum: Spectrum
    shifts: np.ndarray
    errors: np.ndarray
    leaks: np.ndarray
    sizes: np.ndarray
    history: np.ndarray
    limit: str

    @property
    def energies(self) -> np.ndarray:
        return self.spectrum.energies + self.shifts


def memory_needed(sizes: np.ndarray, states: Sequence[int], slots: int) -> float:
    """The bytes for blocks of these sizes and numbers of states, by measurement."""
    n, k = np.array(sizes, float), np.array(states)
    solving = np.sort(n * (3000 + 140 * (k + 4)))[::-1]
    kept = n @ (32 * k) + 16 * n.sum() * k.sum()
    return kept + (solving[:slots].sum() if len(n) >= slots else solving[0] * (1 + slots / 20))


@dataclass(eq=False)
class _Progress:
    """All that a round hands to the next."""

    blocks: list[Block]
    reach: float
    aim: float
    top: float = np.inf
    limit: str = ""
    sizes: list[int] = field(default_factory=list)
    history: list[list[float]] = field(default_factory=list)

    def joined(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(block, name) for block in self.blocks], axis=-1)

    def leaks(self) -> np.ndarray:
        return np.array([block.leaks for block in self.blocks for _ in block.energies])

    def save(self, checkpoint: Checkpoint) -> None:
        arrays = {
            f"{number} {part.name}": np.asarray(getattr(block, part.name))
            for number, block in enumerate(self.blocks)
            for part in fields(Block)
        }
        checkpoint.save(arrays, vars(self) | {"blocks": len(self.blocks)})

    @classmethod
    def load(cls, checkpoint: Checkpoint | None) -> "_Progress | None":
        if checkpoint is None or (saved := checkpoint.load()) is None:
            return None
        arrays, meta = saved
        values: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in arrays.items()}
        blocks = [
            Block(*(values[f"{number} {part.name}"] for part in fields(Block)))
            for number in range(meta["blocks"])
        ]
        return cls(blocks, **{name: value for name, value in meta.items() if name != "blocks"})


def converge(
    terms: Terms,
    parities: np.ndarray,
    states: int,
    tolerance: float,
    executor: Executor,
    most_functions: int = 1_000_000,
    checkpoint: Checkpoint | None = None,
    *,
    bounded: bool = False,
    watch: Callable[[list[Block], np.ndarray], bool] | None = None,
) -> Levels:
    """Selects products of oscillator functions until the lowest levels meet a tolerance.

    The caller must look at the errors: a limit or a hole may end the growth first.

    Parameters
    ----------
    terms
        The Hamiltonian.
    parities
        For each axis, the mask of the symmetry's generators that reflect it.
    states, tolerance
        How many levels are wanted, and to what error in cm⁻¹.
    bounded
        Whether the Hamiltonian is known to have no hole, so that every eigenvalue is a level.
    watch
        Gets the blocks and the levels' errors after each round, and returns whether to stop.
    """
    if not (terms.spacings > 0).all():
        raise SolveError(
            f"One quantum in coordinate {np.argmin(terms.spacings) + 1} lowers the energy, so the "
            "Hamiltonian has no well around its origin. Check that coordinate's terms."
        )
    start = partial(first_blocks, terms, parities, states)
    first_aim = max(tolerance, 0.03 * terms.spacings.min())
    run = _Progress.load(checkpoint) or _Progress(*start(), first_aim)
    while due := [n for n, block in enumerate(run.blocks) if np.isnan(block.aim)]:
        outsides = _solve(terms, run, due, tolerance, bounded, executor)
        lowest = np.argsort(run.joined("energies"), kind="stable")[:states]
        energies, errors, sizes = (run.joined(x)[lowest] for x in ("energies", "errors", "sizes"))
        if (span := (energies - errors).max() - energies[0] - errors[0]) > run.reach / 1.05:
            run = _Progress(*start(1.25 * span), first_aim)  # some state may have had no seed
            continue
        run.sizes.append(sum(len(block.quanta) for block in run.blocks))
        run.history.append(energies.tolist())
        if watch and watch(run.blocks, errors):
            break
        run.top = float((energies + sizes).max())
        if len(open_errors := errors[~run.leaks()[lowest]]):
            run.aim = float(np.clip(np.quantile(open_errors, 0.25) / 5, tolerance, run.aim))
        if not run.limit:
            _grow(run, outsides, energies[-1], tolerance, most_functions, executor)
        if checkpoint:
            run.save(checkpoint)
    return _levels(run, states)


def _solve(
    terms: Terms, run: _Progress, due: list[int], tolerance: float, bounded: bool, on: Executor
) -> dict[int, Outside]:
    """A task for each block if that keeps the workers busy, or else tasks within each."""
    due = sorted(due, key=lambda n: -len(run.blocks[n].quanta) * run.blocks[n].wanted)
    blocks = [run.blocks[n] for n in due]
    work = [len(block.quanta) * block.wanted for block in blocks]
    size = sum(len(block.quanta) for block in run.blocks)
    with task(f"Round {len(run.sizes) + 1}, {size:,} functions", len(due)) as bar:
        if work[0] < 20_000 or sum(work) > (0.75 if on.in_process else 0.4) * on.slots * work[0]:
            step = ("block", partial(solved, terms, run.aim, run.top, None))
            found = on.map([step], blocks, lambda *_: bar.advance())
        else:
            found = []
            for block in blocks:
                found.append(solved(terms, run.aim, run.top, on, block))
                bar.advance()
    for n, (block, _) in zip(due, found, strict=True):
        if not bounded:
            block = clear_of_holes(run.blocks[n], block, run.top, tolerance)
        run.blocks[n] = block
    return {n: outside for n, (_, outside) in zip(due, found, strict=True)}


def _grow(
    run: _Progress,
    outsides: dict[int, Outside],
    top: float,
    tolerance: float,
    most_functions: int,
    executor: Executor,
) -> None:
    """Marks the blocks that must be solved again, with more functions or more states."""
    if len(run.sizes) >= _MOST_ROUNDS:
        run.limit = "rounds"
        return
    chosen = {}
    for n, block in enumerate(run.blocks):
        if block.leaks:
            continue
        # Early errors are cautious, and second order itself is the better guide to what is near.
        near = block.energies - np.minimum(3 * block.errors, block.sizes + 3 * tolerance) <= top
        block = block.lowest(np.flatnonzero(near).max(initial=-1) + 1 + GUARDS)
        limits = allowed(block.energies, top, tolerance)
        if len(block.quanta) < _SMALL:
            limits = np.minimum(limits, 2 * block.states[4] + limits / 100)
        # More states are needed if even the highest is wanted, and there are any to be had.
        room_above = block.sizes.any() or len(block.quanta) > block.wanted
        unguarded = block.energies.max() <= top and room_above
        improvable = (block.errors > 2 * block.states[4]) | (block.aim > run.aim)
        if unguarded or np.any((block.errors > limits) & improvable):
            chosen[n] = choice(block, outsides[n], limits) if n in outsides else np.zeros(0, int)
        if unguarded:
            block = replace(block, wanted=block.wanted + max(GUARDS, block.wanted // 4))
        run.blocks[n] = block
    sizes = np.array([len(block.quanta) for block in run.blocks])
    added = np.array([len(chosen.get(n, ())) for n in range(len(sizes))])
    share, wanted = 1.0, [block.wanted for block in run.blocks]
    if sizes.sum() + added.sum() > most_functions and added.any():
        share, run.limit = max(most_functions - sizes.sum(), 0) / added.sum(), "functions"
    room = executor.capacity
    memory = _MEMORY_SHARE * min(room.memory, room.task_memory * executor.slots)
    while share > 0.01 and memory_needed(sizes + share * added, wanted, executor.slots) > memory:
        share, run.limit = 0.9 * share, "memory"
    for n, best in chosen.items() if share > 0.01 else ():
        if n in outsides:
            run.blocks[n] = grown(run.blocks[n], outsides[n], best[: int(share * len(best))])
        else:
            run.blocks[n] = replace(run.blocks[n], aim=np.nan)


def _levels(run: _Progress, states: int) -> Levels:
    lowest = np.argsort(run.joined("energies"), kind="stable")[:states]
    variational, residuals, energies = run.joined("states")[:3, lowest]
    places = [(n, k) for n, block in enumerate(run.blocks) for k in range(len(block.energies))]
    starts = np.cumsum([0, *(len(block.quanta) for block in run.blocks)])
    vectors, owners = np.zeros((starts[-1], states)), []
    for state, (n, k) in enumerate(places[index] for index in lowest):
        vectors[starts[n] : starts[n + 1], state] = run.blocks[n].vectors[:, k]
        owners.append(run.blocks[n])
    return Levels(
        np.concatenate([block.quanta for block in run.blocks]),
        Spectrum(variational, vectors, np.array([block.irrep for block in owners]), residuals),
        energies - variational,
        run.joined("errors")[lowest],
        run.leaks()[lowest],
        np.array(run.sizes),
        np.array(run.history),
        run.limit,
    )
