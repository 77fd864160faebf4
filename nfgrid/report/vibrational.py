"""The report of a vibrational run, from the groups of its results store."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from nfgrid.report import curves
from nfgrid.report.densities import densities
from nfgrid.report.figure import Figure
from nfgrid.report.page import Table
from nfgrid.report.sections import surface
from nfgrid.report.tables import label_legend, level_columns
from nfgrid.store.grid import read_basis

Results = Mapping[str, xr.Dataset]


def density_figure(results: Results, states: Sequence[int] | None) -> Figure:
    levels = results["levels"]
    return densities(levels, read_basis(results["basis"]).at(levels.attrs["pmax"]), states)


def surface_figure(results: Results) -> Figure:
    basis = read_basis(results["basis"])
    return surface(results["sections"], results["molecule"], results["levels"], basis)


def figures(results: Results, states: Sequence[int] | None) -> list[Figure]:
    """Every figure that the results hold the numbers for. No `states` means the usual ones."""
    levels, convergence = results["levels"], results["convergence"]
    found = [curves.convergence_by_state(levels, convergence)]
    if convergence.sizes["solve"] > 1:
        found.append(curves.convergence_by_basis(levels, convergence))
    if "history" in results:
        found.append(curves.training(results["history"]))
    if "sections" in results:
        found.append(surface_figure(results))
    if states is None or len(states):
        found.append(density_figure(results, states))
    return found


def tables(results: Results) -> list[Table]:
    levels = results["levels"]
    caption = "In cm⁻¹. Energies are on the surface's own zero, and errors are estimates."
    if "label" in levels:
        caption += (
            f" {label_legend(levels)} The weight is the state's squared overlap with the product "
            "of one-dimensional functions that the label names. A label is unique if its weight "
            "is above 0.5; any other state is a mixture."
        )
        if any("*" in label for label in levels["label"].values):
            caption += " A starred number counts along the whole path over the barrier."
    formats = {"error": ".1e", "weight": ".3f", "runner_up_weight": ".3f"}
    found = [Table("Levels", level_columns(levels), caption, formats=formats)]
    gains = curves.gain_columns(levels, results["convergence"])
    if len(gains["P"]):
        caption = (
            "The levels' mean error in cm⁻¹ with an optimised linear map and with the flow, and "
            "their ratio. An error is the distance from the answer, or the answer's estimated "
            "error where that is larger."
        )
        formats = {"linear map": ".3g", "flow": ".3g", "gain": ",.1f"}
        found.append(Table("What the flow gained", gains, caption, formats=formats))
    return found


def summary(levels: xr.Dataset) -> str:
    count, error = levels.sizes["state"], levels["error"].values
    text = (
        f"{count} vibrational levels up to {levels['excitation'].values[-1]:.1f} cm⁻¹ above the "
        f"ground state, in {levels.sizes['function']:,} functions (P = {levels.attrs['pmax']})."
    )
    if len(known := error[np.isfinite(error)]):
        text += (
            f" Estimated errors: {np.median(known):.2g} cm⁻¹ (median), {known.max():.2g} (largest)."
        )
    if "unique" in levels:
        text += f" {int(levels['unique'].sum())} of them have a unique label."
    return text
