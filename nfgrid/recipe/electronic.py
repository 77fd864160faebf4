"""An electronic run: every radial basis is trained and solved, and the best gives the answer."""

import logging
from dataclasses import replace

import numpy as np
import xarray as xr

from nfgrid.electronic.calculation import Calculation
from nfgrid.errors import InputError
from nfgrid.host.executor import Executor
from nfgrid.recipe.drawing import page_hint, postpone
from nfgrid.recipe.loading import Job
from nfgrid.report.electronic import convergence_figure, largest_bases, map_figure
from nfgrid.report.page import Table, write_report
from nfgrid.report.tables import convergence_columns, csv_text, level_columns, plain_text
from nfgrid.runtime.display import collect_warnings
from nfgrid.runtime.folder import RunFolder
from nfgrid.settings.recipe import Recipe
from nfgrid.store.reading import open_store
from nfgrid.store.tools import verify
from nfgrid.store.writing import Provenance, write_store
from nfgrid.workflow.electronic.comparison import compare, plan
from nfgrid.workflow.electronic.datasets import (
    flow_groups,
    grid_groups,
    result_groups,
    solve_stored,
)

_log = logging.getLogger("nfgrid")

_STATES = 5
_DECIMALS = 12
_HEEDED = {
    "basis": (),
    "grid": (),
    "solve": ("states",),
    "flow": ("kind", "blocks", "hidden", "activation", "bound", "direction"),
    "train": ("states", "steps", "optimizer", "learning_rate", "alternate", "check_every", "seed"),
}
_METHOD = (
    "Saleh et al., Computing excited states of molecules using normalizing flows, arXiv:2308.16468"
)
_DUNNING = [
    "T. H. Dunning, J. Chem. Phys. 90, 1007 (1989)",
    "R. A. Kendall, T. H. Dunning and R. J. Harrison, J. Chem. Phys. 96, 6796 (1992)",
    "The Basis Set Exchange, which lists the source of each basis set",
]


def run_electronic(job: Job, folder: RunFolder, executor: Executor, dry_run: bool) -> str:
    """The closing text, or for a dry run the sizes of the job."""
    recipe, settings = job.recipe, job.recipe.electronic
    assert settings is not None
    _refuse_idle_keys(recipe)
    citations = [_METHOD, *(_DUNNING if "dunning" in settings.bases + settings.compare else ())]
    provenance = Provenance(recipe.model_dump(mode="json"), folder.fingerprint, citations)
    with collect_warnings() as warnings:
        if job.store:
            verify(job.store)
            result = solve_stored(open_store(job.store, "radial"), settings, recipe.solve.states)
            calculations = [result.best.calculation]
        else:
            count = recipe.solve.states or recipe.train.states or _STATES
            calculations = plan(settings, count, job.base)
        lines = _describe(calculations)
        if dry_run:
            return "\n".join(lines)
        for line in lines:
            _log.info("%s", line)
        folder.claim()
        if not job.store:
            executor.require_shared(folder.path.absolute())
            saved = folder.checkpoint("electronic")
            checkpoint = replace(saved, path=saved.path.absolute())  # a worker starts elsewhere
            result = compare(
                calculations, recipe.flow.architecture, recipe.train.plan, executor, checkpoint
            )
            write_store(folder.output("flow.zarr"), "flow", flow_groups(result.best), provenance)
            write_store(folder.output("grid.zarr"), "radial", grid_groups(result), provenance)
        groups = result_groups(result)
        groups["levels"].attrs["warnings"] = list(warnings)
        write_store(folder.output("results.zarr"), "results", groups, provenance)
    levels, errors, best = level_columns(groups["levels"]), largest_bases(result), result.best
    summary = f"The levels are in hartree, from {best.calculation.basis.name} ({best.coordinates})."
    tables = [Table("Levels", levels, decimals=_DECIMALS, formats={"error": ".1e"}), errors]
    if job.report:
        figures = [convergence_figure(result), map_figure(result)]
        title = recipe.title or job.name
        write_report(folder, title, warnings, lines, citations, tables, figures, summary=summary)
    else:
        postpone(job, folder)
    folder.write_text("convergence.csv", csv_text(_convergence(groups), _DECIMALS))
    folder.write_text("levels.csv", csv_text(levels, _DECIMALS))
    return (
        f"{plain_text(levels, _DECIMALS)}\n\n{errors.title}:\n{plain_text(errors.columns)}\n\n"
        f"{summary}\nSee {folder.name}/levels.csv. {page_hint(folder, job.report)}"
    )


def _refuse_idle_keys(recipe: Recipe) -> None:
    if recipe.study is not None:
        raise InputError("A recipe with [electronic] runs no study. Remove [study].")
    for name, heeded in _HEEDED.items():
        for key in getattr(recipe, name).model_dump(exclude_defaults=True):
            if key not in heeded:
                raise InputError(
                    f"{name}.{key} has no meaning in an electronic recipe; remove it. The bases "
                    "are set by electronic.sizes, electronic.zetas and electronic.l_max."
                )


def _describe(calculations: list[Calculation]) -> list[str]:
    first = calculations[0]
    system, charges = first.system, ", ".join(f"{z:g}" for z in first.system.charges)
    symmetry = "spherical" if system.spherical else "axial" if system.axial else "none"
    lines = [
        f"Nuclear charges: {charges or 'none'}. Symmetry: {symmetry}. l_max = {first.l_max}.",
        f"States: {', '.join(state.label for state in first.states)}",
    ]
    for last in {one.basis.family: one for one in calculations}.values():
        lines.append(
            f"Up to {last.basis.name}: {last.size} functions, solved in blocks of at most "
            f"{last.largest_block}"
        )
    return lines


def _convergence(groups: dict[str, xr.Dataset]) -> dict[str, np.ndarray]:
    bases = groups["bases"]
    names = ("error", "label", "basis")
    extra = {name: bases[name].broadcast_like(bases["error"]).values.ravel() for name in names}
    return convergence_columns(groups["convergence"]) | extra
