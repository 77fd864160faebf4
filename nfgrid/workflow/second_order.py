"""Levels in a selected basis, with second order added, from a grid that holds its margin too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid.basis.index_set import places
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.solve.selection import SecondOrder, second_order, twice_polar
from nfgrid.solve.spectrum import Spectrum, spectra
from nfgrid.store.grid import GridStore
from nfgrid.workflow.labelling import checked, levels_dataset

_UNSEEN, _UNSEEN_IF_TWICE_POLAR = 0.05, 4.0
"""The share of second order that is allowed for all that lies beyond the margin."""
_OF_CHECK = 0.6
"""The main grid is taken to be off by at most this share of its distance from the coarser one."""
_LEAST = 1e-5
"""In cm⁻¹. Smaller effects, such as those of walls and of rounding, are not estimated."""


class Estimate(NamedTuple):
    """The states in the basis of this `pmax`, and what the margin adds."""

    pmax: int
    spectrum: Spectrum
    second: SecondOrder

    @property
    def sizes(self) -> np.ndarray:
        """Each state's second-order energy, as a positive number."""
        return self.second.terms.sum(axis=0)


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
) -> Estimate:
    kept = grid.basis.polyad if pmax is None else grid.basis.polyad.at(pmax)
    operator = grid.operator(executor)
    held = held_states(states)
    found = spectra(operator, [kept.pmax], held, solver, checkpoint, strict=False)[kept.pmax]
    with task("Second order"):
        second = second_order(replace(operator, polyad=grid.whole), kept, found)
    return Estimate(kept.pmax if pmax is None else pmax, found, second)


def selected_levels(
    grid: GridStore, found: Estimate, states: int, executor: Executor, corrected: bool = True
) -> xr.Dataset:
    """The levels with their errors. Without `corrected`, second order counts as error.

    On the check grid, each state gives the error of the quadrature. With its first-order part in
    the margin, it gives the third-order energy, and so how far second order can be trusted.
    """
    spectrum, second, whole = found.spectrum, found.second, grid.whole
    best = spectrum.energies + corrected * second.shifts
    order = np.argsort(best, kind="stable")[:states]
    spectrum = Spectrum(*(part[..., order] for part in spectrum))
    vectors = np.zeros((whole.size, 2, states))
    vectors[places(grid.basis.polyad.at(found.pmax).quanta, whole.quanta)] = spectrum.vectors[
        :, None
    ]
    vectors[places(second.quanta, whole.quanta), 1] = second.amplitudes[:, order]
    vectors /= np.linalg.norm(vectors, axis=0)
    energies, wells = checked(grid, whole, vectors.reshape(whole.size, -1), states, executor)
    plain, improved = energies.reshape(2, states)

    size, shift = found.sizes[order], np.abs(second.shifts[order])
    third = improved - plain + size
    series = np.abs(third) / (1 + (third / size.clip(1e-300)).clip(-0.6, 0.5))
    unseen = _UNSEEN_IF_TWICE_POLAR if twice_polar(grid.basis.domains) else _UNSEEN
    truncation = series + unseen * np.maximum(size, shift) + (not corrected) * shift + _LEAST
    errors = truncation, _OF_CHECK * np.abs(plain - spectrum.energies)
    return levels_dataset(
        grid, found.pmax, spectrum, errors, wells, best[order] if corrected else None
    )
