"""From the J = 0 states and their grid to the matrices of the rotating molecule."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nfgrid.errors import InputError
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.rotation.body.rotor import INSTEAD, Rotor
from nfgrid.rotation.integrals import Grid
from nfgrid.rotation.matrices import INNER, OUTER, RotationMatrices
from nfgrid.rotation.series import States, as_they_are, with_series

_NOTICEABLE = 1e-5
"""A probability, where the frame fails, that may show in a level."""


def _frame_holds_to(rotor: Rotor, doubt: np.ndarray, energy: np.ndarray, below: float) -> float:
    """The first energy at which the frame fails. That must lie above `below`."""
    reasons = ["twist or bend so far that no one set of axes follows them"]
    if rotor.motion in ("bent", "twisting"):
        reasons.append("reach straight geometries, where these axes cannot follow them")
    firsts = [energy[p > _NOTICEABLE].min(initial=np.inf) for p in doubt[: len(reasons)]]
    if (first := min(firsts)) <= below:
        advice = f"Set rotation.below under {first:.0f}." if first > 1 else INSTEAD
        reason = reasons[firsts.index(first)]
        raise InputError(f"The states from {first:.0f} cm⁻¹ {reason}. {advice}")
    return float(first)


def _thirds(series: np.ndarray) -> np.ndarray:
    """The roles of functions that ascend within each series."""
    counts = np.unique(series, return_counts=True)[1]
    return np.concatenate([np.where(np.arange(n) < 2 * n // 3, INNER, OUTER) for n in counts])


def assemble(
    grid: Grid,
    states: States,
    action_on: Callable[[np.ndarray], np.ndarray],
    with_dipole: bool,
    below: float,
    executor: Executor,
) -> RotationMatrices:
    """The matrices between `states`. Those up to the excitation `below` must keep a frame.

    `action_on` gives the matrices of the rotor's cosets between some vectors.
    """
    rotor, grid = grid.rotor, replace(grid, device=executor.device)
    found = with_series(grid, states, executor) if rotor.several_series else as_they_are(states)
    functions, size = found.functions, len(found.energy)
    with task(f"Rotational matrices of {size:,} functions", grid.chunks) as bar:
        step = ("rotational matrices", partial(grid.rotation, functions))
        doubt, *sums = executor.sum([step], range(grid.chunks), lambda _: bar.advance())
    twelve = np.zeros((12, size, size))
    for (term, rows, columns), part in zip(grid.couplings(functions), sums, strict=True):
        if 6 <= term < 9:
            twelve[term, rows, columns] += part
            twelve[term, columns, rows] -= part.T
        else:
            twelve[term, rows, columns], twelve[term, columns, rows] = part, part.T
    action = action_on(functions.parts[0][2]) if rotor.cosets else np.zeros((0, size, size))
    rank = np.lexsort((found.energy, functions.series))
    twelve, action = (x[:, rank[:, None], rank] for x in (twelve, action))
    return RotationMatrices(
        rotor,
        found.energy[rank],
        found.error[rank],
        found.label[rank],
        functions.series[rank],
        functions.masks[rank],
        _thirds(functions.series[rank]) if states.role is None else states.role,
        twelve[:9],
        twelve[9:] if with_dipole else None,
        action,
        min(_frame_holds_to(rotor, doubt, found.energy, below), found.energy.max()),
    )
