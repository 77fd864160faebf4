"""A job with [rotation] or a dipole: the vibrational run, and then the levels of each J."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import xarray as xr

from nfgrid.errors import InputError
from nfgrid.host.executor import Executor
from nfgrid.recipe.loading import Job
from nfgrid.recipe.outputs import Outcome, write_files
from nfgrid.runtime.folder import RunFolder
from nfgrid.store.grid import GridStore
from nfgrid.store.reading import Store, open_store
from nfgrid.store.schema import Provenance
from nfgrid.workflow.prepare import Spending
from nfgrid.workflow.rotation import stages
from nfgrid.workflow.rotation.run import RotatingRun
from nfgrid.workflow.rotation.setup import set_up_rotation
from nfgrid.workflow.vibrational import VibrationalRun

_log = logging.getLogger("nfgrid")

Vibrations = Callable[..., Outcome | str]
"""Runs the job at J = 0, as the pipeline does without rotation."""


def _measured(job: Job) -> stages.Groups:
    """A store's recipe may name a file on another machine, so only an override's is opened."""
    if job.store and not any("measured" in override.lower() for override in job.overrides):
        return {}
    return stages.measured_groups(job.recipe, job.base)


def _from_matrices(
    job: Job, store: Store, run: RotatingRun, dry_run: bool, warnings: list[str]
) -> str:
    for override in job.overrides:
        if (key := override.lower().strip()).startswith("solve") and "tolerance" not in key:
            raise InputError(
                f"--set {override}: a results store fixes the vibrational states. Run its "
                "grid.zarr or its recipe to change them."
            )
    stored, measured = stages.StoredRotation(store, run), _measured(job)
    _log.info("%s", stored.needs)
    for warning in stored.groups["molecule"].attrs.get("warnings", ()):
        _log.warning("%s", warning)
    if dry_run:
        return stored.needs
    run.folder.claim()
    run.executor.require_shared(run.folder.path.absolute())
    recipe, levels = job.recipe.model_dump(mode="json"), stored.groups["levels"]
    provenance = Provenance(recipe, run.folder.fingerprint, store.provenance.citations)
    setup = [line for line in levels.attrs["setup"] if not line.startswith("Rotation up to")]
    groups = (
        stored.groups | measured | {"levels": levels.assign_attrs(setup=[*setup, stored.needs])}
    )
    return write_files(job, run.folder, groups, provenance, warnings, stored.solve()).lstrip()


def run_rotation(
    job: Job,
    folder: RunFolder,
    executor: Executor,
    dry_run: bool,
    warnings: list[str],
    vibrations: Vibrations,
    spending: Spending,
) -> Outcome | str:
    """What the run found; or its closing text, if it has written everything or is a dry run."""
    run, setup = RotatingRun(job.recipe, folder, executor), None
    if job.store and (stored := open_store(job.store)).kind == "results":
        return _from_matrices(job, stored, run, dry_run, warnings)
    measured = _measured(job)
    if job.store:
        lines = [stages.grid_needs(GridStore(job.store), run)]
    else:
        setup = set_up_rotation(job.recipe, job.base, executor.capacity, folder.path, spending)
        lines, run = list(setup.lines), replace(run, recipe=setup.whole_recipe)
    for line in lines:
        _log.info("%s", line)
    outcome: Any = vibrations(job, folder, executor, dry_run, *filter(None, [setup]))
    if isinstance(outcome, str):
        return "\n".join([outcome, *lines])
    executor.require_shared(folder.path.absolute())

    def resolve(states: int) -> tuple[GridStore, xr.Dataset]:
        nonlocal outcome
        _log.info("The rotating levels need %d converged vibrational states.", states)
        part: Any = stages.Part(folder, f"{states} states")
        if setup is None:
            again = replace(job, recipe=stages.with_states(job.recipe, states))
            outcome = vibrations(again, part, executor, False)
        else:
            wider = replace(setup, recipe=stages.with_states(setup.recipe, states))
            store, levels, curve = VibrationalRun(wider, part, executor).solve(outcome.store.flow)
            provenance = wider.provenance(folder.fingerprint)
            outcome = replace(
                outcome, store=store, levels=levels, convergence=curve, provenance=provenance
            )
        return outcome.store, outcome.levels

    rotation = run.from_grid(outcome.store, outcome.levels, resolve)
    rotation.groups.update(measured)
    return replace(outcome, setup=[*outcome.setup, *lines], rotation=rotation)
