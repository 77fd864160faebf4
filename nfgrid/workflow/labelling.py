"""What every solve ends with: the check on a second grid, and the dataset of labelled levels."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from nfgrid.analysis.assignment import assign
from nfgrid.analysis.naming import named
from nfgrid.basis.index_set import IndexSet
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.solve.dense import ROUNDING
from nfgrid.solve.spectrum import Spectrum, unconverged
from nfgrid.store.grid import GridStore

_log = logging.getLogger("nfgrid")

_NOTICEABLE = 1e-6
"""A probability at a wall that may show in a level."""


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


def checked(
    store: GridStore, basis: IndexSet, vectors: np.ndarray, executor: Executor
) -> tuple[np.ndarray, np.ndarray]:
    """The vectors' energies on the check grid, and their shares in each well."""
    with task("Checking on a second grid"):
        operator = replace(store.operator(executor, "check", marks=True), polyad=basis)
        means = operator.expectations(vectors)
    walls, wells = np.split(means[1:], [2 + len(store.basis.families)])
    _warn_of_walls(store, walls)
    return means[0], wells


def levels_dataset(
    store: GridStore,
    pmax: int,
    found: Spectrum,
    errors: tuple[np.ndarray, np.ndarray],
    in_wells: np.ndarray,
    best: np.ndarray | None = None,
) -> xr.Dataset:
    """`errors` are those of the basis and of the grid. `best` are energies with second order."""
    floor, basis = store.energy_limits.floor, store.basis.at(pmax)
    energies = found.energies if best is None else best
    # An eigenvalue is off by its residual squared over the gap to the states that were not held.
    unsolved = found.residuals**2 / max(np.ptp(energies) / 20, 10.0)
    noise = store.molecule.attrs.get("noise", 0.0)
    if problem := unconverged(found, pmax):  # then only the residual itself is a sure bound
        _log.warning("%s The errors of the levels include their residuals.", problem)
        unsolved = np.where(found.residuals > ROUNDING, found.residuals, unsolved)
    wavenumbers = {
        "energy": floor + energies,
        "excitation": energies - energies[0],
        "variational": floor + found.energies,
        "error": sum(errors) + unsolved + noise,
        "basis_error": errors[0],
        "quadrature_error": errors[1],
        "residual": found.residuals,
    }
    levels = xr.Dataset(
        {name: ("state", values, {"units": "cm-1"}) for name, values in wavenumbers.items()},
        coords={"state": np.arange(1, len(energies) + 1)},
        attrs={"pmax": pmax, "noise": noise, "grid": store.store.provenance.fingerprint},
    )
    if len(store.irreps) > 1:
        levels["symmetry"] = ("state", store.irreps[found.irreps])
    if store.cuts is not None:
        levels.update(
            assign(store.cuts, store.energy_limits, store.basis, pmax, found.vectors, in_wells)
        )
    levels["vectors"] = (("function", "state"), found.vectors)
    levels["quanta"] = (("function", "axis"), basis.polyad.quanta.astype(np.int16))
    return named(levels, store.description, store.samples, basis, equal=best is not None)
