"""The files of a vibrational run, and its closing table."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from nfgrid.errors import NfgridError
from nfgrid.host.progress import printable
from nfgrid.recipe.drawing import draw, page_hint
from nfgrid.recipe.loading import Job
from nfgrid.report.planes import sections_dataset
from nfgrid.report.tables import (
    convergence_columns,
    csv_text,
    label_legend,
    level_columns,
    plain_text,
)
from nfgrid.runtime.folder import RunFolder
from nfgrid.store.grid import GridStore
from nfgrid.store.writing import Provenance, write_store
from nfgrid.survey.prepared import PreparedMolecule

if TYPE_CHECKING:
    from nfgrid.workflow.rotation.run import Rotation

_SHOWN = 20
"""Levels in the closing table."""
_UNSHOWN = ("runner", "variational")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run found. One from a grid store has no history and no problem."""

    store: GridStore
    levels: xr.Dataset
    convergence: xr.Dataset
    provenance: Provenance
    setup: list[str]
    history: xr.Dataset | None = None
    problem: PreparedMolecule | None = None
    rotation: "Rotation | None" = None


def gains(levels: xr.Dataset, convergence: xr.Dataset) -> dict[str, np.ndarray]:
    """For each solve, how far its levels lie from the answer."""
    distance = abs(convergence["energy"] - levels["energy"])
    return {
        **{name: convergence[name].values for name in ("coordinates", "pmax", "size")},
        "mean distance": distance.mean("state").values,
        "largest": distance.max("state").values,
    }


def closing_text(outcome: Outcome) -> str:
    levels = outcome.levels
    shown = level_columns(levels.isel(state=slice(_SHOWN)))
    count, error = levels.sizes["state"], levels["error"].values
    parts = [plain_text({k: v for k, v in shown.items() if not k.startswith(_UNSHOWN)}, 4)]
    if legend := label_legend(levels):
        parts.append(printable(legend))
    if outcome.convergence.sizes["solve"] > 1:
        table = plain_text(gains(levels, outcome.convergence), 4)
        parts.append(f"Distance of each solve's levels from the answer, in cm⁻¹:\n{table}")
    known = error[np.isfinite(error)]
    errors = (
        f"{np.median(known):.2g} cm⁻¹ (median), {known.max():.2g} (largest)" if len(known) else ""
    )
    parts.append(
        f"{count} levels in {levels.sizes['function']:,} functions, with the sum "
        f"{levels['energy'].values.sum():.4f} cm⁻¹. Estimated errors: {errors or 'unknown'}."
    )
    return "\n\n".join(parts)


def _results(outcome: Outcome) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups of results.zarr, and notes on what they lack."""
    store, levels, notes = outcome.store, outcome.levels, []
    groups = {
        "levels": outcome.levels,
        "convergence": outcome.convergence,
        "molecule": store.molecule,
        "basis": store.description,
        "flow": store.store.dataset("flow"),
    }
    if outcome.history is not None and outcome.history.sizes["step"]:
        groups["history"] = outcome.history
    if outcome.problem is None:
        notes.append(
            "This run had a grid store and no surface. So it leaves out the cuts through the "
            "surface, the training curve and any comparison with other coordinates."
        )
    else:
        basis = store.basis.at(levels.attrs["pmax"])
        try:
            groups["sections"] = sections_dataset(outcome.problem, store.flow, basis, levels)
        except NfgridError as error:
            notes.append(f"The cuts through the surface are left out. {error}")
    if "label" not in levels:
        notes.append("The store has no one-dimensional cuts, so the levels have no labels.")
    return groups, notes


def write_outputs(
    job: Job, folder: RunFolder, outcome: Outcome, warnings: list[str], calls: Callable[[], int]
) -> str:
    """Writes the results, levels.csv last, and returns the closing text.

    `calls` gives the number of geometries that the surface has been asked for.
    """
    if max(job.recipe.report.states or [0]) > (found := outcome.levels.sizes["state"]):
        logging.getLogger("nfgrid").warning(
            "report.states goes beyond the %d levels; the rest are not drawn.", found
        )
    groups, notes = _results(outcome)
    count = calls()
    groups["levels"] = groups["levels"].assign_attrs(
        title=job.recipe.title or job.name, setup=outcome.setup, notes=notes, surface_calls=count
    )
    ending = write_files(job, folder, groups, outcome.provenance, warnings, outcome.rotation)
    return f"{closing_text(outcome)}\n{calls_line(count, folder)}\n{ending}"


def write_files(
    job: Job,
    folder: RunFolder,
    groups: dict[str, xr.Dataset],
    provenance: Provenance,
    warnings: list[str],
    rotation: "Rotation | None",
) -> str:
    """Writes the store, the tables and the page, and returns the end of the closing text."""
    path, ending = folder.output("results.zarr"), f"See {folder.name}/levels.csv."
    groups = groups | {"levels": groups["levels"].assign_attrs(warnings=warnings)}
    if rotation is None:
        write_store(path, "results", groups, provenance)
    else:
        from nfgrid.report import rotational

        groups |= rotation.groups
        rotational.warn_of_omitted_lines(groups["states"].attrs["lines"])
        rotation.write(path, groups, provenance)
        rotational.write_tables(folder, groups, path, rotation.executor)
        ending = f"\n{rotational.closing_text(groups)}\nSee {folder.name}/states.csv."
    folder.write_text("convergence.csv", csv_text(convergence_columns(groups["convergence"])))
    if job.report:
        draw(folder, groups, provenance.citations, job.recipe.report.states)
    folder.write_text("levels.csv", csv_text(level_columns(groups["levels"])))
    return f"{ending} {page_hint(folder, job.report)}"


def calls_line(count: int, folder: RunFolder) -> str:
    return f"Calls to the surface: {count:,}{' since the run resumed' * folder.resumed}."
