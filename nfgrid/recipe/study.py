"""Runs a recipe with a [study]: sets up each molecule, and writes the tables and the report."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nfgrid.api.problem import Problem
from nfgrid.basis.count import basis_size, pmax_for
from nfgrid.errors import InputError
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.host.tally import call_meter
from nfgrid.recipe.drawing import page_hint, postpone
from nfgrid.recipe.loading import Job, load_job, shipped_recipes
from nfgrid.recipe.outputs import calls_line
from nfgrid.recipe.study_plan import check_plan, plan
from nfgrid.report.page import write_report
from nfgrid.report.tables import csv_text, plain_text, significant
from nfgrid.runtime.display import collect_warnings
from nfgrid.runtime.folder import RunFolder
from nfgrid.runtime.local import LocalExecutor
from nfgrid.settings.paths import store_location
from nfgrid.studies.assignment import assignment
from nfgrid.studies.blocks import blocks
from nfgrid.studies.case import Case
from nfgrid.studies.convergence import convergence
from nfgrid.studies.cuts import cuts
from nfgrid.studies.findings import Findings, merged
from nfgrid.studies.isomers import isomers
from nfgrid.studies.targets import targets
from nfgrid.studies.transfer import transfer
from nfgrid.workflow.setup import METHOD, Setup, describe, set_up

_log = logging.getLogger("nfgrid")

_STUDIES = {
    study.__name__: study
    for study in (convergence, isomers, cuts, assignment, transfer, blocks, targets)
}
_SHARED = {"basis", "flow", "train", "grid", "solve", "study"}
"""Keys of these tables, if the study's own recipe sets them, hold for every molecule it names."""


def _jobs(job: Job) -> list[Job]:
    """One for each molecule."""
    assert job.recipe.study is not None
    named = job.recipe.study.molecules
    if not named:
        return [job]
    if job.recipe.molecule is not None:
        raise InputError("A study has either [molecule] or study.molecules. Remove one.")
    tables = job.recipe.model_dump(mode="json", include=_SHARED, exclude_unset=True)
    del tables["study"]["molecules"]
    shared = [
        f"{name}.{key}={json.dumps(value, ensure_ascii=False)}"
        for name, table in tables.items()
        for key, value in table.items()
    ]
    jobs: list[Job] = []
    for molecule in named:
        source = molecule.recipe
        if source.lower() not in shipped_recipes():
            source = store_location(source, job.base)
        found = load_job(source, [*molecule.set, *shared])
        if found.store or found.recipe.molecule is None:
            raise InputError(f"study.molecules names {source}, which is no recipe with [molecule].")
        name = molecule.name or found.name
        if any(name == other.name for other in jobs):
            raise InputError(f"Two of study.molecules are called {name}. Give each its own name.")
        jobs.append(replace(found, name=name))
    return jobs


def _set_up(job: Job) -> Setup:
    """Without solve.pmax, the reference has four times the functions of any other basis."""
    recipe, study = job.recipe, job.recipe.study
    assert study is not None
    if recipe.solve.tolerance:
        _log.warning("A study ignores solve.tolerance. Its reference is solved at solve.pmax.")
    states = recipe.solve.states or max(study.targets, default=None)
    solve = recipe.solve.model_copy(update={"tolerance": None, "states": states})
    flow = recipe.flow.model_copy(update={"kind": "iresnet"})  # the studies are the paper's
    flow = recipe.flow if "kind" in recipe.flow.model_fields_set else flow
    setup = set_up(recipe.model_copy(update={"solve": solve, "flow": flow}), job.base)
    if recipe.solve.pmax is not None:
        return setup
    weights, filled = setup.problem.weights, setup.recipe
    assert filled.solve.pmax is not None
    largest = max(*study.pmax, filled.train.pmax or 0, study.refine or 0)
    pmax = max(pmax_for(weights, 4 * basis_size(weights, largest)), *filled.solve.pmax)
    solve = filled.solve.model_copy(update={"pmax": (pmax,)})
    return replace(setup, recipe=filled.model_copy(update={"solve": solve}))


def _alone(work: Callable[[Case, Any], Any], case: Case, device: str, item: Any) -> Any:
    return work(replace(case, client=LocalExecutor(1, device)), item)


def _side_by_side(case: Case, work: Callable[[Case, Any], Any], items: Sequence[Any]) -> list[Any]:
    """Each item is a task on one core. The last, which is the largest, starts first."""
    alone = partial(_alone, work, replace(case, client=None), case.client.device)
    with task(f"{case.name}: independent trainings", len(items)) as bar:
        return case.client.map([("training", alone)], items[::-1], lambda *_: bar.advance())[::-1]


def _case(job: Job, folder: RunFolder, executor: Executor) -> tuple[Case, Setup]:
    setup = _set_up(job)
    recipe = setup.recipe
    assert recipe.study is not None
    training = recipe.train.model_dump() | recipe.flow.model_dump()
    training["source"] = recipe.flow.source and store_location(recipe.flow.source, job.base)
    tables = recipe.study, recipe.solve, training, recipe.grid.model_dump()
    case = Case(
        job.name, Problem(setup), *tables, folder.checkpoint("study"), executor, _side_by_side
    )
    check_plan(case, setup)
    return case, setup


def _reference_line(name: str, findings: Findings) -> list[str]:
    if findings.reference is None:
        return []
    error, pmax = findings.reference["error"].values, findings.reference.attrs["pmax"]
    return [
        f"{name}the reference at P = {pmax} has estimated errors of {np.mean(error):.2g} cm⁻¹ "
        f"(mean) and {np.max(error):.2g} (largest)."
    ]


def run_study(job: Job, folder: RunFolder, executor: Executor, dry_run: bool) -> str:
    """The closing text, or for a dry run what the study needs."""
    with collect_warnings() as warnings:
        calls = call_meter(executor)
        cases, lines, needs = [_case(one, folder, executor) for one in _jobs(job)], [], []
        for case, setup in cases:
            steps = plan(case, setup, executor.capacity)
            lines += [f"{case.name}:"] * (len(cases) > 1) + describe(setup.problem)
            lines += [f"{purpose} at {need}" for purpose, need in steps]
            needs += [need for _, need in steps]
        for line in lines:
            _log.info("%s", line)
        for need in needs:
            need.require(folder.path)
        if dry_run:
            return "\n".join(lines)
        folder.claim()
        executor.require_shared(folder.path.absolute())
        found = {case.name: _STUDIES[case.study.kind](case) for case, _ in cases}
        surfaces = (case.problem.molecule.surface.citation for case, _ in cases)
        citations = [METHOD, *dict.fromkeys(filter(None, surfaces))]
        text = _write(job, folder, found, warnings, lines, citations)
        return f"{text}\n{calls_line(calls(), folder)}"


def _write(
    job: Job,
    folder: RunFolder,
    found: dict[str, Findings],
    warnings: list[str],
    setup: list[str],
    citations: list[str],
) -> str:
    """Writes summary.csv last, and returns the closing text."""
    tables, figures = merged(found)
    references = [
        line
        for name, findings in found.items()
        for line in _reference_line(f"For {name}, " if len(found) > 1 else "Here, ", findings)
    ]
    brief = [table for name, table in tables.items() if name in ("summary", "fits")]
    if job.report:
        with task("Drawing the report"):
            title, summary = job.recipe.title or job.name, " ".join(references)
            write_report(folder, title, warnings, setup, citations, brief, figures, (), summary)
    else:
        postpone(job, folder)
    for name, table in reversed(tables.items()):
        folder.write_text(f"{name}.csv", csv_text(significant(table.columns, table.formats, 6)))
    shown = [
        f"{t.title}. {t.caption}\n{plain_text(significant(t.columns, t.formats, 3), 2)}"
        for t in brief
    ]
    files = ", ".join(f"{name}.csv" for name in tables)
    ending = "\n".join(
        [*references, f"See {files} in {folder.name}. {page_hint(folder, job.report)}"]
    )
    return "\n\n".join([*shown, ending])
