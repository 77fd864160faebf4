"""Levels with error estimates, from a grid store."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from nfgrid.analysis.assignment import assign
from nfgrid.analysis.naming import named
from nfgrid.basis.index_set import IndexSet
from nfgrid.errors import InputError
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.solve.spectrum import Spectrum, spectra
from nfgrid.store.grid import GridStore

_log = logging.getLogger("nfgrid")

_NOTICEABLE = 1e-6
"""A probability at a wall that may show in a level."""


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


def _warn_of_walls(store: GridStore, probabilities: np.ndarray) -> None:
    places = [
        "a hole in the surface, which was filled in. Shut it out with molecule.intervals",
        "the cap on the potential. Raise molecule.cap",
        *(
            f"an end of the interval of {name}. Widen molecule.intervals"
            for name in store.molecule["coordinate"].values
        ),
    ]
    for place, row in zip(places, probabilities, strict=True):
        if row.max() > _NOTICEABLE:
            _log.warning(
                "State %d reaches, with a probability of %.1e, %s: the error estimates do not "
                "cover this.",
                row.argmax() + 1,
                row.max(),
                place,
            )


def _quadrature_error(
    store: GridStore, pmax: int, found: Spectrum, executor: Executor
) -> tuple[np.ndarray, np.ndarray]:
    """The change of each level on the check grid, to first order, and its share in each well."""
    with task("Checking on a second grid"):
        operator = store.operator(executor, "check", marks=True).at(pmax)
        energies, *probabilities = operator.expectations(found.vectors)
    walls, wells = np.split(np.array(probabilities), [2 + len(store.basis.families)])
    _warn_of_walls(store, walls)
    return np.abs(energies - found.energies), wells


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


def solve_store(
    store: GridStore,
    bases: Sequence[int],
    states: int,
    solver: str,
    executor: Executor,
    checkpoint: Checkpoint | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The levels in the largest of `bases`, and the curve of their energies in all of them."""
    pmax, polyad, floor = max(bases), store.basis.polyad, store.energy_limits.floor
    check_request(store, pmax, states)
    step = max(2, *polyad.weights) * (2 if len(polyad.weights) < 3 and pmax > 15 else 1)
    nested = [p for p in (pmax - 2 * step, pmax - step, pmax) if p >= 0]
    found = spectra(store.operator(executor), [*bases, *nested], states, solver, checkpoint)
    answer = found[pmax]

    truncation = basis_error(([np.zeros(0)] * 2 + [found[p].energies for p in nested])[-3:])
    if unknown := int(np.isnan(truncation).sum()):
        _log.warning(
            "The highest %d levels have no error estimate, because smaller bases lack them. They "
            "are far from converged: raise solve.pmax.",
            unknown,
        )
    quadrature, in_wells = _quadrature_error(store, pmax, answer, executor)
    wavenumbers = {
        "energy": floor + answer.energies,
        "excitation": answer.energies - answer.energies[0],
        "error": truncation + quadrature + store.molecule.attrs.get("noise", 0.0),
        "basis_error": truncation,
        "quadrature_error": quadrature,
        "residual": answer.residuals,
    }
    levels = xr.Dataset(
        {name: ("state", values, {"units": "cm-1"}) for name, values in wavenumbers.items()},
        coords={"state": np.arange(1, states + 1)},
        attrs={"pmax": pmax, "grid": store.store.provenance.fingerprint},
    )
    if len(store.irreps) > 1:
        levels["symmetry"] = ("state", store.irreps[answer.irreps])
    if store.cuts is not None:
        levels.update(
            assign(store.cuts, store.energy_limits, store.basis, pmax, answer.vectors, in_wells)
        )
    levels["vectors"] = (("function", "state"), answer.vectors)
    levels["quanta"] = (("function", "axis"), polyad.at(pmax).quanta.astype(np.int16))
    levels = named(levels, store.description, store.samples, store.basis.at(pmax), equal=False)
    name = "linear" if store.flow.linear else "flow"
    curve = {p: floor + found[p].energies for p in sorted(set(bases))}
    return levels, convergence_dataset(name, polyad, curve)
