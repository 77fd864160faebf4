"""The files of a vibrational run, and its closing table."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from nfgrid.recipe.folder import RunFolder
from nfgrid.report.tables import convergence_columns, csv_text, level_columns, plain_text
from nfgrid.solve.problem import Problem
from nfgrid.solve.stored import GridStore
from nfgrid.store.writing import Provenance, write_store

_SHOWN = 20
"""Levels in the closing table."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run found. One from a grid store has no history and no problem."""

    store: GridStore
    levels: xr.Dataset
    convergence: xr.Dataset
    provenance: Provenance
    setup: list[str]
    history: xr.Dataset | None = None
    problem: Problem | None = None


def gains(levels: xr.Dataset, convergence: xr.Dataset) -> dict[str, np.ndarray]:
    """For each solve, how far its levels lie from the answer."""
    distance = np.abs(convergence["energy"] - levels["energy"])
    return {
        **{name: convergence[name].values for name in ("coordinates", "pmax", "size")},
        "mean distance": distance.mean("state").values,
        "largest": distance.max("state").values,
    }


def closing_text(folder: RunFolder, outcome: Outcome) -> str:
    levels = outcome.levels
    shown = level_columns(levels.isel(state=slice(_SHOWN)))
    count, error = levels.sizes["state"], levels["error"].values
    parts = [plain_text({k: v for k, v in shown.items() if not k.startswith("runner")}, 4)]
    if outcome.convergence.sizes["solve"] > 1:
        table = plain_text(gains(levels, outcome.convergence), 4)
        parts.append(f"Distance of each solve's levels from the answer, in cm⁻¹:\n{table}")
    known = error[np.isfinite(error)]
    errors = (
        f"{np.median(known):.2g} cm⁻¹ (median), {known.max():.2g} (largest)" if len(known) else ""
    )
    parts.append(
        f"{count} levels at P = {levels.attrs['pmax']}, with the sum "
        f"{levels['energy'].values.sum():.4f} cm⁻¹. Estimated errors: {errors or 'unknown'}.\n"
        f"See {folder.path / 'levels.csv'} and {folder.path / 'report.html'}."
    )
    return "\n\n".join(parts)


def write_outputs(folder: RunFolder, outcome: Outcome, title: str, warnings: list[str]) -> str:
    """Writes the results, levels.csv last, and returns the closing text."""
    store = outcome.store
    groups = {
        "levels": outcome.levels,
        "convergence": outcome.convergence,
        "molecule": store.molecule,
        "basis": store.description,
        "flow": store.store.dataset("flow"),
    }
    write_store(folder.output("results.zarr"), "results", groups, outcome.provenance)
    folder.write_text("convergence.csv", csv_text(convergence_columns(outcome.convergence)))
    folder.write_text("levels.csv", csv_text(level_columns(outcome.levels)))
    return closing_text(folder, outcome)
