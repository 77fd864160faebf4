"""The size, time and memory of a force field's run, from its first rounds."""

import time
from typing import NamedTuple

import numpy as np

from nfgrid.host.executor import Executor
from nfgrid.ladder.block import Block
from nfgrid.ladder.rounds import memory_needed
from nfgrid.runtime.limits import LEAST_MEMORY, WORKER_MEMORY, gigabytes
from nfgrid.workflow.model.calculation import Calculation

_TRIAL_SIZE, _TRIAL_SECONDS = 6000, 4.0
"""The trial ends with the round that passes either. A round takes thrice the one before."""
_POWERS = 0.5, 1.5
"""The error falls as a power of the number of functions, which is taken within these bounds."""


class _Round(NamedTuple):
    ended: float
    sizes: np.ndarray
    states: list[int]
    error: float
    """Half the largest second order of the wanted levels: a late round would have about that."""


def forecast(calculation: Calculation, executor: Executor) -> str:
    """A line on what the whole run needs."""
    rounds: list[_Round] = []

    def enough() -> bool:  # The first round may have had to compile the loops.
        large = len(rounds) > 2 and rounds[-1].sizes.sum() > _TRIAL_SIZE
        return large or rounds[-1].ended - rounds[0].ended > _TRIAL_SECONDS

    def watch(blocks: list[Block], errors: np.ndarray) -> bool:
        energies = np.concatenate([block.energies for block in blocks])
        orders = np.concatenate([block.sizes for block in blocks])[np.argsort(energies)]
        sizes, states = np.array([len(b.quanta) for b in blocks]), [b.wanted for b in blocks]
        worst = orders[: len(errors)].max() / 2
        rounds.append(_Round(time.monotonic(), sizes, states, worst))
        return enough()

    calculation.converge(executor, watch=watch)
    last, growth, note = rounds[-1], 1.0, ""
    size, seconds = last.sizes.sum(), last.ended - rounds[0].ended
    if enough() and last.error > calculation.tolerance:
        before = rounds[-2]
        fall = np.log(max(before.error / last.error, 1))
        power = np.clip(fall / np.log(max(size / before.sizes.sum(), 1.1)), *_POWERS)
        growth = (last.error / calculation.tolerance) ** (1 / power)
        if growth > (most := max(calculation.settings.max_functions / size, 1)):
            growth, note = most, " That is solve.max_functions: the tolerance may not be met."
        seconds += 3 * (last.ended - before.ended) * growth
    memory = LEAST_MEMORY + WORKER_MEMORY * executor.capacity.local_workers
    memory += memory_needed(growth * last.sizes, last.states, executor.slots)
    if memory > executor.capacity.memory:
        note += f" There are {gigabytes(executor.capacity.memory)}, so the basis will stop short."
    duration = f"{seconds / 60:.0f} minutes" if seconds > 100 else f"{max(seconds, 1):.0f} s"
    return (
        f"Expect roughly {duration} and {gigabytes(memory)} of memory, for about "
        f"{float(f'{growth * size:.2g}'):,.0f} functions.{note}"
    )
