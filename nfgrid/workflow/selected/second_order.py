"""Levels in a selected basis, with second order added, from a grid that holds its margin too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid.basis.index_set import IndexSet, places
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.operators.sliced import SlicedOperator
from nfgrid.solve.selection import SecondOrder, higher_orders, second_order, twice_polar
from nfgrid.solve.spectrum import Spectrum, spectra
from nfgrid.store.grid import GridStore
from nfgrid.workflow.labelling import checked, levels_dataset
from nfgrid.workflow.selected.rounds import primitive_errors

_OF_FOURTH = 2.5
"""The fourth order is known only roughly, and stands for the higher ones too."""
_MOST = 1.2
"""Where the series does not settle, the error is this many times the second order."""
_UNSEEN, _UNSEEN_IF_CHAIN = 0.03, 0.1
"""The share of second order that is allowed for all that lies beyond the margin. A straight
chain's margin is a step narrower."""
_IF_TWICE_POLAR = 3.0
_OF_CHECK = 0.8
"""The main grid is taken to be off by at most this share of its distance from the coarser one."""
_LEAST = 1e-8, 1e-5
"""No error is put below a tenth of the largest, held within these bounds in cm⁻¹."""


class Estimate(NamedTuple):
    """The states in the basis of this `pmax`, and what the margin adds."""

    pmax: int
    spectrum: Spectrum
    second: SecondOrder

    @property
    def sizes(self) -> np.ndarray:
        """Each state's second-order energy, as a positive number."""
        return self.second.terms.sum(axis=0)


def carried(found: Estimate, old: IndexSet, new: IndexSet) -> np.ndarray:
    """The states of the `old` basis, with their first order, as vectors in the `new` one."""
    rows = places(new.quanta, np.vstack([old.quanta, found.second.quanta]))
    vectors = np.zeros((new.size, len(found.spectrum.energies)))
    inner, outer = (rows >= 0) & (rows < old.size), rows >= old.size
    vectors[inner] = found.spectrum.vectors[rows[inner]]
    vectors[outer] = found.second.amplitudes[rows[outer] - old.size]
    return vectors


def held_states(states: int) -> int:
    """A few more states than are wanted: one of them may yet fall below the highest."""
    return states + max(4, states // 10)


def estimate(
    grid: GridStore,
    states: int,
    solver: str,
    executor: Executor,
    pmax: int | None = None,
    checkpoint: Checkpoint | None = None,
    start: np.ndarray | None = None,
) -> Estimate:
    kept = grid.basis.polyad if pmax is None else grid.basis.polyad.at(pmax)
    operator = grid.operator(executor)
    held = held_states(states)
    found = spectra(operator, [kept.pmax], held, solver, checkpoint, False, start)[kept.pmax]
    with task("Second order"):
        second = second_order(replace(operator, polyad=grid.whole), kept, found)
    return Estimate(kept.pmax if pmax is None else pmax, found, second)


def selected_levels(
    grid: GridStore, found: Estimate, states: int, executor: Executor, corrected: bool = True
) -> xr.Dataset:
    """The levels with their errors. Without `corrected`, second order counts as error.

    The check grid gives the error of the quadrature. It also gives the third and the fourth order,
    which say how far the second can be trusted.
    """
    spectrum, second, kept = found.spectrum, found.second, grid.basis.polyad.at(found.pmax)
    best = spectrum.energies + corrected * second.shifts
    order = np.argsort(best, kind="stable")[:states]
    with task("Third order"):
        whole = replace(grid.operator(executor, "check"), polyad=grid.whole)
        third, fourth = higher_orders(whole, kept, spectrum, second, order)
    spectrum = Spectrum(*(part[..., order] for part in spectrum))
    energies, wells = checked(grid, kept, spectrum.vectors, executor)

    size = np.maximum(found.sizes, np.abs(second.shifts))[order]
    left_out = best[order] - np.sort(found.spectrum.energies + second.shifts)[:states]
    unseen = _UNSEEN_IF_CHAIN if isinstance(whole, SlicedOperator) else _UNSEEN
    beyond = np.abs(third) + _OF_FOURTH * np.abs(fourth) + unseen * size
    truncation = np.minimum(beyond, _MOST * size) + np.abs(left_out)
    truncation += primitive_errors(grid.basis.at(found.pmax), spectrum).sum(axis=0)
    truncation += _IF_TWICE_POLAR * size * twice_polar(grid.basis.domains)
    truncation += np.clip(truncation.max() / 10, *_LEAST)
    errors = truncation, _OF_CHECK * np.abs(energies - spectrum.energies)
    return levels_dataset(
        grid, found.pmax, spectrum, errors, wells, best[order] if corrected else None
    )
