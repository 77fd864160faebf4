"""Runs a job of any kind, and fills its folder."""

import logging

from nfgrid.host.executor import Executor
from nfgrid.host.progress import printable
from nfgrid.host.tally import call_meter
from nfgrid.recipe.loading import Job
from nfgrid.recipe.outputs import Outcome, write_outputs
from nfgrid.runtime.display import collect_warnings
from nfgrid.runtime.folder import ClaimingCheckpoint, RunFolder
from nfgrid.store.grid import GridStore
from nfgrid.store.schema import Provenance
from nfgrid.store.tools import verify
from nfgrid.workflow.levels import check_request, solve_store
from nfgrid.workflow.needs import nested_needs, reading_needs
from nfgrid.workflow.prepare import Spending
from nfgrid.workflow.saved import history_dataset
from nfgrid.workflow.setup import Setup, announce, set_up
from nfgrid.workflow.tolerance import warn_of_shortfall
from nfgrid.workflow.vibrational import VibrationalRun

_log = logging.getLogger("nfgrid")


def run_job(job: Job, folder: RunFolder, executor: Executor, dry_run: bool = False) -> str:
    """The closing text, or for a dry run what the job needs. It ends with every warning."""
    with collect_warnings() as warnings:
        text = _run_any(job, folder, executor, dry_run)
    if not warnings:
        return text
    return "\n".join([text, "", "Warnings:", *(f"- {printable(one)}" for one in warnings)])


def _run_any(job: Job, folder: RunFolder, executor: Executor, dry_run: bool) -> str:
    if job.recipe.electronic is not None:
        from nfgrid.recipe.electronic import run_electronic

        return run_electronic(job, folder, executor, dry_run)
    if job.recipe.model is not None:
        from nfgrid.recipe.model.running import run_model

        return run_model(job, folder, executor, dry_run)
    if job.recipe.study is not None:
        from nfgrid.recipe.study import run_study

        return run_study(job, folder, executor, dry_run)
    with collect_warnings() as warnings:
        calls = call_meter(executor)
        run = _from_store if job.store else _from_recipe
        if job.recipe.rotates:
            from nfgrid.recipe.rotation import run_rotation

            spending = spending_of(folder, executor, dry_run)
            outcome = run_rotation(job, folder, executor, dry_run, warnings, run, spending)
        else:
            outcome = run(job, folder, executor, dry_run)
        if isinstance(outcome, str):
            return outcome
        return write_outputs(job, folder, outcome, warnings, calls)


def spending_of(folder: RunFolder, executor: Executor, dry_run: bool) -> Spending:
    calls = None if dry_run else ClaimingCheckpoint(folder, "calls")
    return Spending(executor=executor, checkpoint=calls, survey_only=dry_run)


def _from_recipe(
    job: Job, folder: RunFolder, executor: Executor, dry_run: bool, setup: Setup | None = None
) -> Outcome | str:
    setup = setup or set_up(job.recipe, job.base, spending_of(folder, executor, dry_run))
    lines = announce(setup, folder.path, executor.capacity)
    if dry_run:
        return "\n".join(lines)
    folder.claim()
    executor.require_shared(folder.path.absolute())
    trained, store, levels, curves = VibrationalRun(setup, folder, executor).run()
    provenance, history = setup.provenance(folder.fingerprint), history_dataset(trained.history)
    return Outcome(store, levels, curves, provenance, lines, history, setup.problem)


def _from_store(job: Job, folder: RunFolder, executor: Executor, dry_run: bool) -> Outcome | str:
    assert job.store is not None
    store, solve = GridStore(job.store), job.recipe.solve
    bases, states = list(solve.pmax or [store.basis.polyad.pmax]), solve.states or store.states
    if solve.tolerance and not any("pmax" in override.lower() for override in job.overrides):
        bases = sorted({*bases, store.basis.polyad.pmax})  # where the store's own run ended
    asked = bases if solve.pmax else None
    if asked or not store.nested:
        check_request(store, bases[-1], states)
    points, chunk = store.store.points("grid"), store.store.chunk_size("grid")
    basis = store.basis.at(bases[-1])
    needs = reading_needs(basis, points, chunk, solve.solver, states, executor.capacity)
    if store.nested:
        needs = nested_needs(basis, points, store.molecule.sizes["atom"], executor.capacity)
    masses = zip(store.molecule["atom"].values, store.molecule["mass"].values, strict=True)
    lines = [
        f"Store: {store.store.source.name}, made on the surface {store.molecule.attrs['surface']}",
        "Masses (u): " + ", ".join(f"{atom} {mass:.8f}" for atom, mass in masses),
        f"Solving at {needs}",
    ]
    for line in lines:
        _log.info("%s", line)
    for warning in store.molecule.attrs.get("warnings", ()):
        _log.warning("%s", warning)
    needs.require(folder.path)
    if dry_run:
        return "\n".join(lines)
    folder.claim()
    if folder.resumed:  # A first solve reads, and so checks, every chunk; a resumed one may not.
        verify(store.store, executor)
    checkpoint = folder.checkpoint("solve")
    levels, curve = solve_store(
        store, asked, states, solve.solver, executor, checkpoint, solve.tolerance
    )
    warn_of_shortfall(levels, solve)
    recipe, citations = job.recipe.model_dump(mode="json"), store.store.provenance.citations
    store = store.for_levels(levels)
    return Outcome(store, levels, curve, Provenance(recipe, folder.fingerprint, citations), lines)
