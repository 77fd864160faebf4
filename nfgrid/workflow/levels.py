"""Levels with error estimates, from a grid store."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from nfgrid.basis.index_set import IndexSet
from nfgrid.errors import InputError
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.solve.spectrum import spectra
from nfgrid.store.grid import GridStore
from nfgrid.workflow.labelling import checked, levels_dataset
from nfgrid.workflow.selected.polynomials import Polynomials
from nfgrid.workflow.selected.second_order import estimate, selected_levels

_log = logging.getLogger("nfgrid")


def basis_error(energies: Sequence[np.ndarray]) -> np.ndarray:
    """How far the last of three evenly growing bases is from the limit; NaN where unknown.

    If each fall is a share ρ of the one before, ρ/(1 − ρ) of the last is still to come. One ratio
    is a poor guide, so that factor is held between 1 and 4.
    """
    count = len(energies[-1])
    first, middle, last = (np.pad(e, (0, count - len(e)), constant_values=np.nan) for e in energies)
    fall, before = np.abs(middle - last), np.abs(first - middle)
    ratio = np.nan_to_num(fall / np.maximum(before, 1e-300), nan=0.5).clip(0.5, 0.8)
    # A level may pause for one step, when symmetry gives it no new function.
    error = np.fmax(fall * ratio / (1 - ratio), np.where(np.isnan(fall), np.nan, before / 20))
    # A ripple in the flow raises all levels alike, and the ground state is the first to shed it.
    return np.maximum(error, error[0])


def convergence_dataset(
    name: str, polyad: IndexSet, energies: Mapping[int, np.ndarray]
) -> xr.Dataset:
    """One curve: the levels of each pmax in the coordinates called `name`."""
    count = max(map(len, energies.values()))
    rows = [np.pad(e, (0, count - len(e)), constant_values=np.nan) for e in energies.values()]
    variables = {
        "coordinates": ("solve", np.array([name] * len(rows), object)),
        "pmax": ("solve", list(energies)),
        "size": ("solve", [polyad.at(pmax).size for pmax in energies]),
        "energy": (("solve", "state"), rows, {"units": "cm-1"}),
    }
    return xr.Dataset(variables, coords={"state": np.arange(1, count + 1)})


def check_request(store: GridStore, pmax: int, states: int) -> None:
    polyad = store.basis.polyad
    if pmax > polyad.pmax:
        raise InputError(
            f"{store.name} holds bases up to P = {polyad.pmax}, and not {pmax}. Lower solve.pmax, "
            "or run its recipe again with this store as flow.source."
        )
    if states > (size := polyad.at(pmax).size):
        raise InputError(
            f"{states} states are wanted, but the basis at P = {pmax} has only {size} functions. "
            "Lower solve.states or raise solve.pmax."
        )


def _name(store: GridStore) -> str:
    return "linear" if store.flow.linear else "flow"


def own_curve(store: GridStore, levels: xr.Dataset) -> xr.Dataset:
    """The curve of a solve in one basis."""
    energies = {levels.attrs["pmax"]: levels["energy"].values}
    return convergence_dataset(_name(store), store.basis.polyad, energies)


def solve_store(
    store: GridStore,
    bases: Sequence[int] | None,
    states: int,
    solver: str,
    executor: Executor,
    checkpoint: Checkpoint | None = None,
    tolerance: float | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The levels in the largest of `bases`, and the curve of their energies in all of them.

    Without `bases` the store's whole basis is taken, and a selected one gets second order. Only a
    nested store, which selects its basis anew, has a use for `tolerance`.
    """
    if store.nested and not bases:
        aim = tolerance or store.description.attrs["tolerance"]
        polynomials = Polynomials(store, states, aim, executor)
        solved = polynomials.solve(checkpoint=checkpoint)
        levels = polynomials.levels(solved, polynomials.errors(solved))
        return levels, own_curve(store.for_levels(levels), levels)
    polyad, floor = store.basis.polyad, store.energy_limits.floor
    corrected, bases = not bases, bases or [polyad.pmax]
    pmax = max(bases)
    check_request(store, pmax, states)
    if store.whole != polyad:
        guess = estimate(store, states, solver, executor, pmax, checkpoint)
        levels = selected_levels(store, guess, states, executor, corrected)
        smaller = spectra(store.operator(executor), set(bases) - {pmax}, states, solver)
        curve = {p: floor + one.energies for p, one in smaller.items()}
        curve[pmax] = levels["energy"].values
        return levels, convergence_dataset(_name(store), polyad, curve)
    step = max(2, *polyad.weights) * (2 if len(polyad.weights) < 3 and pmax > 15 else 1)
    nested = [p for p in (pmax - 2 * step, pmax - step, pmax) if p >= 0]
    operator = store.operator(executor)
    found = spectra(operator, [*bases, *nested], states, solver, checkpoint, strict=False)
    answer = found[pmax]
    if len(answer.energies) < states:
        raise InputError(
            f"{states} states are wanted, but only {len(answer.energies)} in the basis at "
            f"P = {pmax} have ℓ = 0. Lower solve.states or raise solve.pmax."
        )

    truncation = basis_error(([np.zeros(0)] * 2 + [found[p].energies for p in nested])[-3:])
    if unknown := int(np.isnan(truncation).sum()):
        _log.warning(
            "The highest %d levels have no error estimate, because smaller bases lack them. They "
            "are far from converged: raise solve.pmax.",
            unknown,
        )
    energies, in_wells = checked(store, polyad.at(pmax), answer.vectors, executor)
    errors = truncation, np.abs(energies - answer.energies)
    curve = {p: floor + found[p].energies for p in sorted(set(bases))}
    levels = levels_dataset(store, pmax, answer, errors, in_wells)
    return levels, convergence_dataset(_name(store), polyad, curve)
