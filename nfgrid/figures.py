"""The figures of a vibrational run's report, as functions.

Each takes a run's folder, its results store, or what `Hamiltonian.results` returns.
Each returns a `Figure`, whose `save("name.pdf")` also writes its numbers to name.csv.
`panels`, `COLOURS`, `Figure` and `Table` make your own figures and tables in the same style.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.errors import InputError
from nfgrid.files.locations import writable_path
from nfgrid.files.network import is_http
from nfgrid.report import curves, spectra, vibrational
from nfgrid.report.figure import COLOURS, Figure, panels
from nfgrid.report.page import Table
from nfgrid.report.tables import level_columns
from nfgrid.settings.rotation import SpectrumSettings
from nfgrid.settings.validation import validate
from nfgrid.spectra.measured import read_measured
from nfgrid.store.reading import open_store
from nfgrid.workflow.rotation.datasets import warn_of_partition
from nfgrid.workflow.rotation.line_list import LineList

__all__ = [
    "COLOURS",
    "Figure",
    "Table",
    "convergence_by_basis",
    "convergence_by_state",
    "densities",
    "level_columns",
    "panels",
    "spectrum",
    "sticks",
    "surface",
    "training",
]

Results = str | Path | xr.DataTree

_ABSENT = {
    "history": "no training curve, because its run did not train",
    "sections": "no cuts through the surface, because its run did not have the surface",
}


def _store_of(run: str | Path) -> str | Path:
    served = is_http(str(run).split("::")[-1])  # HTTP lists no folders, so this names the store
    place = Path(run) if served else writable_path(run)
    inside = place / "results.zarr"
    if (place / ".nfgrid").is_dir() and not inside.exists():
        raise InputError(
            f"{run} has no results.zarr. Give the folder of a finished vibrational run."
        )
    return inside if inside.exists() else run


def _results(run: Results, needed: str) -> dict[str, xr.Dataset]:
    if isinstance(run, xr.DataTree):
        if not {"levels", "basis", needed} <= set(run.children):
            raise InputError(f"These results hold {_ABSENT.get(needed, f'no {needed}')}.")
        return {name: group.to_dataset() for name, group in run.children.items()}
    store = open_store(_store_of(run), "results")
    if "basis" not in store.groups:
        raise InputError(f"{run} holds no results of a vibrational run of a [molecule].")
    if needed not in store.groups:
        raise InputError(f"{run} holds {_ABSENT.get(needed, f'no {needed}')}.")
    return {name: store.dataset(name) for name in store.groups}


def convergence_by_state(run: Results) -> Figure:
    """Each level's estimated error, and its distance from the answer in every other solve.

    Parameters
    ----------
    run
        A run's folder, or its results store.
    """
    results = _results(run, "convergence")
    return curves.convergence_by_state(results["levels"], results["convergence"])


def convergence_by_basis(run: Results) -> Figure:
    """The mean and the largest error against P, for each map that the run solved with.

    Parameters
    ----------
    run
        A run's folder, or its results store.
    """
    results = _results(run, "convergence")
    return curves.convergence_by_basis(results["levels"], results["convergence"])


def training(run: Results) -> Figure:
    """The loss at each evaluation.

    Parameters
    ----------
    run
        The folder or the results store of a run that trained a flow.
    """
    return curves.training(_results(run, "history")["history"])


def surface(run: Results) -> Figure:
    """Cuts through the surface in the molecule's and the learned coordinates, with grid lines.

    Parameters
    ----------
    run
        A run's folder, its results store, or what `Hamiltonian.results` returns.
    """
    return vibrational.surface_figure(_results(run, "sections"))


def densities(run: Results, states: Sequence[int] | None = None) -> Figure:
    """The probability densities of some states.

    Parameters
    ----------
    run
        A run's folder, its results store, or what `Hamiltonian.results` returns.
    states
        Their numbers, from 1; by default six are chosen.
    """
    return vibrational.density_figure(_results(run, "levels"), states)


def _lines(
    run: str | Path, **keys: Any
) -> tuple[LineList, SpectrumSettings, spectra.Measured | None]:
    """The run's lines, and its [spectrum] with those of `keys` that are given."""
    settings, measured = spectra.drawn_as_asked(LineList(_store_of(run)))
    given = {key: np.asarray(value).tolist() for key, value in keys.items() if value is not None}
    tables = {"rotation": {}, "spectrum": settings.model_dump() | given}
    asked = validate(tables, lambda _: "nfgrid.figures").spectrum or settings
    lines = LineList(_store_of(run), asked.temperature)
    warn_of_partition(lines.states, asked.temperature)
    return lines, asked, measured


def sticks(
    run: str | Path, *, temperature: float | None = None, window: Sequence[float] | None = None
) -> Figure:
    """The lines' intensities in cm/molecule, on a logarithmic scale.

    Parameters
    ----------
    run
        The folder or the results store of a run with a dipole and `[rotation]`.
    temperature
        In K; by default the run's.
    window
        The lowest and highest wavenumber, in cm⁻¹.
    """
    lines, settings, _ = _lines(run, temperature=temperature, window=window)
    return spectra.sticks(lines, settings)


def spectrum(
    run: str | Path,
    measured: str | Path | None = None,
    *,
    temperature: float | None = None,
    window: Sequence[float] | None = None,
    width: float | None = None,
    profile: str | None = None,
) -> Figure:
    """The absorption cross-section in cm²/molecule, under a measured spectrum if there is one.

    Parameters
    ----------
    run
        The folder or the results store of a run with a dipole and `[rotation]`. Its `[spectrum]`
        supplies what is not given here.
    measured
        A text file of two columns: wavenumber in cm⁻¹, and absorption in any unit.
    temperature
        In K.
    window
        The lowest and highest wavenumber, in cm⁻¹; by default those measured, or all.
    width
        A line's half width at half maximum, in cm⁻¹.
    profile
        "gaussian" or "lorentzian".
    """
    keys = {"temperature": temperature, "window": window, "width": width, "profile": profile}
    lines, settings, stored = _lines(run, **keys)
    return spectra.spectrum(lines, settings, read_measured(measured) if measured else stored)
