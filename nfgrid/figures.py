"""The figures of a vibrational run's report, as functions.

Each takes a run's folder, its results store, or what `Hamiltonian.results` returns.
Each returns a `Figure`, whose `save("name.pdf")` also writes its numbers to name.csv.
`panels`, `COLOURS`, `Figure` and `Table` make your own figures and tables in the same style.
"""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from nfgrid.errors import InputError
from nfgrid.files.locations import writable_path
from nfgrid.files.network import is_http
from nfgrid.report import curves, vibrational
from nfgrid.report.figure import COLOURS, Figure, panels
from nfgrid.report.page import Table
from nfgrid.report.tables import level_columns
from nfgrid.store.reading import open_store

__all__ = [
    "COLOURS",
    "Figure",
    "Table",
    "convergence_by_basis",
    "convergence_by_state",
    "densities",
    "level_columns",
    "panels",
    "surface",
    "training",
]

Results = str | Path | xr.DataTree

_ABSENT = {
    "history": "no training curve, because its run did not train",
    "sections": "no cuts through the surface, because its run did not have the surface",
}


def _results(run: Results, needed: str) -> dict[str, xr.Dataset]:
    if isinstance(run, xr.DataTree):
        if not {"levels", "basis", needed} <= set(run.children):
            raise InputError(f"These results hold {_ABSENT.get(needed, f'no {needed}')}.")
        return {name: group.to_dataset() for name, group in run.children.items()}
    served = is_http(str(run).split("::")[-1])  # HTTP lists no folders, so this names the store
    place = Path(run) if served else writable_path(run)
    inside = place / "results.zarr"
    if (place / ".nfgrid").is_dir() and not inside.exists():
        raise InputError(
            f"{run} has no results.zarr. Give the folder of a finished vibrational run."
        )
    store = open_store(inside if inside.exists() else run, "results")
    if "basis" not in store.groups:
        raise InputError(f"{run} holds no results of a vibrational run.")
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
