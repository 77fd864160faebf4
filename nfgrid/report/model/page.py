"""The tables and the plot of a force field's run, from the groups of its results store."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from nfgrid.report.figure import Figure, panels
from nfgrid.report.page import Table
from nfgrid.report.tables import level_columns

_FLOOR = 1e-6


def summary(levels: xr.Dataset) -> str:
    error = levels["error"].values
    return (
        f"{len(error)} levels up to {levels['excitation'].values[-1]:.1f} cm⁻¹ above the ground "
        f"state, in {levels.sizes['function']:,} functions. Estimated errors: "
        f"{np.median(error):.2g} cm⁻¹ (median), {error.max():.2g} (largest)."
    )


def tables(results: Mapping[str, xr.Dataset]) -> list[Table]:
    levels = results["levels"]
    caption = (
        "In cm⁻¹, on the force field's own zero. A label counts the quanta of the modes "
        f"{levels['modes'].attrs['legend']}, and the weight is the share of the state that has "
        "them. The symmetry is a product of coordinates that changes sign as the state does."
    )
    formats = {"error": ".1e", "weight": ".3f"}
    return [Table("Levels", level_columns(levels), caption, formats=formats)]


def figures(results: Mapping[str, xr.Dataset]) -> list[Figure]:
    levels, convergence = results["levels"], results["convergence"]
    states, error = levels["state"].values, levels["error"].values
    plot, (box,) = panels(1, size=(9.2, 4.2))
    numbers = {"state": states, "estimated error": error}
    earlier = zip(convergence["size"].values[:-1], convergence["energy"].values, strict=False)
    for size, energies in list(earlier)[-5:]:
        numbers[title := f"{size:,} functions"] = np.abs(energies - levels["energy"].values)
        box.semilogy(states, numbers[title].clip(_FLOOR), "o", ms=2.5, label=title)
    box.semilogy(states, error.clip(_FLOOR), ".-", color="black", linewidth=0.7, label="estimate")
    box.set(xlabel="state", ylabel="error / cm⁻¹")
    plot.legend(loc="outside right upper", frameon=False, fontsize=9)
    caption = "The answer's estimated error, and the earlier rounds' distance from the answer."
    return [Figure("convergence_by_state", "Convergence by state", caption, plot, numbers)]
