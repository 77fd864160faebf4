"""From a job to a problem and its bases, and the account of both that a run prints first."""

import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from nfgrid.analysis.cuts import widened
from nfgrid.basis.count import basis_size, pmax_for
from nfgrid.errors import InputError
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Capacity
from nfgrid.molecule.molecule import format_value
from nfgrid.settings.base import MAX_FUNCTIONS
from nfgrid.settings.paths import store_location
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.vibrational import TOLERANCE, SolveSettings, TrainSettings
from nfgrid.store.schema import Provenance
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.brief import small_basis, training_grid
from nfgrid.training.chain import largest_stage
from nfgrid.training.rules import training_rule
from nfgrid.training.schedule import check_states, is_brief, resolved
from nfgrid.workflow.needs import (
    Needs,
    planned_needs,
    require_countable,
    solving_needs,
    training_needs,
)
from nfgrid.workflow.prepare import Spending, prepare
from nfgrid.workflow.rules import GridPlan
from nfgrid.workflow.saved import adopt_saved_flow, saved_system
from nfgrid.workflow.selected.expanding import forecast, require_solvable

_log = logging.getLogger("nfgrid")

STATES = 20
_LARGEST_BASIS = 25_000
"""Where a tolerance stops raising pmax, unless solve.pmax_limit says otherwise."""
_LARGEST_UNASKED = 10_000
"""The same for the default tolerance."""

METHOD = (
    "Saleh et al., Computing excited states of molecules using normalizing flows, arXiv:2308.16468"
)


@dataclass(frozen=True, eq=False)
class Setup:
    """`recipe` has its states, and its polyads if any, filled in. `saved` is its flow.source."""

    recipe: Recipe
    problem: PreparedMolecule
    saved: Flow | None

    def provenance(self, fingerprint: str) -> Provenance:
        citations = [METHOD, *filter(None, [self.problem.molecule.surface.citation])]
        return Provenance(self.recipe.model_dump(mode="json"), fingerprint, citations)

    def needs(self, room: Capacity) -> list[Needs]:
        problem, train, solve = self.problem, self.recipe.train, self.recipe.solve
        assert train.states
        needs = []
        trained = [train.pmax] if train.steps and train.pmax is not None else []
        trained += [solve.pmax[-1]] if solve.pmax and solve.reoptimize else []
        for basis in map(problem.basis, trained):
            require_countable("train.pmax", basis)
            points = training_rule(problem.molecule.dimension, train.plan, 0)(basis).size
            needs.append(training_needs(basis, points, train.states, room))
        if train.pmax is None and problem.molecule.dimension > 6:
            if problem.ranges.chain and not problem.walled:
                basis, grid = largest_stage(problem, train.states)
            else:
                basis = small_basis(problem, train.states)
                grid = training_grid(problem, basis, 1)
            own = training_needs(basis, grid.size, train.states, room)
            needs.append(replace(own, key="solve.states"))
        return [*needs, self.solving_needs(solve.pmax[-1], room)] if solve.pmax else needs

    def planned_needs(self, plan: GridPlan, room: Capacity) -> Needs:
        atoms, solve = len(self.problem.molecule.atoms), self.recipe.solve
        states = solve.states or self.problem.states
        return planned_needs(plan, atoms, self.recipe.grid, solve.solver, states, room)

    def solving_needs(self, pmax: int, room: Capacity) -> Needs:
        basis, atoms, solve = (
            self.problem.basis(pmax),
            self.problem.molecule.atoms,
            self.recipe.solve,
        )
        assert solve.states
        basis = widened(basis) if self.problem.contracted else basis
        return solving_needs(basis, len(atoms), self.recipe.grid, solve.solver, solve.states, room)


def set_up(recipe: Recipe, base: Path, spending: Spending | None = None) -> Setup:
    """Surveys the surface, and resolves what the recipe leaves open."""
    if recipe.molecule is None:
        raise InputError("The recipe needs a [molecule] table. `nfgrid new` writes an example.")
    train, solve = recipe.train, recipe.solve
    trained, states = train.states or solve.states or STATES, solve.states or train.states or STATES
    keep = recipe.flow.source and saved_system(store_location(recipe.flow.source, base))
    spending = replace(spending or Spending(), tolerance=solve.tolerance or TOLERANCE)
    problem = prepare(
        recipe.molecule, recipe.basis, max(trained, states), base, None, keep, spending
    )
    if recipe.selects:
        require_solvable(problem)
    saved = None
    flow = recipe.flow
    if flow.source is not None:
        problem, saved = adopt_saved_flow(problem, store_location(flow.source, base))
        flow = flow.model_copy(update=asdict(saved.settings))

    if is_brief(problem, flow.architecture, recipe.training_plan):
        train = train.model_copy(update={"states": trained})
    else:
        train = _training(problem, recipe, trained)
    if recipe.selects:
        solve = solve.model_copy(
            update={"states": states, "tolerance": solve.tolerance or TOLERANCE}
        )
        if problem.cheap_functions and "max_functions" not in solve.model_fields_set:
            solve = solve.model_copy(update={"max_functions": MAX_FUNCTIONS})
    else:
        solve = _polyads(problem, solve, train.pmax or 0, states)
    chosen = {"polyad": problem.weights, "families": problem.ranges.families}
    basis = recipe.basis.model_copy(update=chosen)
    tables = {"basis": basis, "flow": flow, "train": train, "solve": solve}
    return Setup(recipe.model_copy(update=tables), problem, saved)


def _training(problem: PreparedMolecule, recipe: Recipe, states: int) -> TrainSettings:
    train, solve = recipe.train, recipe.solve
    if train.pmax is None and solve.pmax and not solve.tolerance:
        usual = resolved(problem, replace(train.plan, states=states))
        pmax = min(usual.pmax or 0, solve.pmax[-1])
        train = train.model_copy(update={"pmax": pmax, "steps": usual.steps})
    filled = asdict(resolved(problem, replace(train.plan, states=states)))
    del filled["automatic"], filled["tolerance"]
    return train.model_copy(update=filled)


def _polyads(
    problem: PreparedMolecule, solve: SolveSettings, trained: int, states: int
) -> SolveSettings:
    """The settings with the first polyads to solve, and the limit of a tolerance."""
    weights, tolerance, limit = problem.weights, solve.tolerance, solve.pmax_limit
    bases: tuple[int, ...]
    if solve.pmax is None:
        size = max(2.5 * basis_size(weights, trained), 2 * states)
        first = max(pmax_for(weights, size), trained + max(weights))
        bases, tolerance = (min(first, limit or first),), tolerance or TOLERANCE
    else:
        bases = solve.pmax
    if tolerance and limit is None:
        largest = _LARGEST_BASIS if solve.tolerance else _LARGEST_UNASKED
        limit = max(bases[-1], min(pmax_for(weights, largest), 300))
    check_states(problem, states, bases[-1], "solve")
    update = {"pmax": bases, "states": states, "tolerance": tolerance, "pmax_limit": limit}
    return solve.model_copy(update=update)


def describe(problem: PreparedMolecule) -> list[str]:
    """Every choice that the run made, in words."""
    molecule, found, ranges = problem.molecule, problem.survey, problem.ranges
    cap = problem.energy_limits.cap
    lines = [
        "Masses (u): " + ", ".join(f"{atom.label} {atom.mass:.8f}" for atom in molecule.atoms),
        f"Surface: {molecule.surface.name}, capped {cap:.0f} cm⁻¹ above its minimum",
    ]
    for name, well in zip(problem.well_names, found.wells, strict=True):
        title = f"Minimum ({name})" if found.wells[1:] else "Minimum"
        lines.append(f"{title}: {molecule.describe(well.r)}; {well.energy:z.4f} cm⁻¹")
    lines.append("Harmonic frequencies (cm⁻¹): " + ", ".join(f"{w:.1f}" for w in found.frequencies))
    coordinates = molecule.coordinates
    for k, (name, kind) in enumerate(zip(coordinates.names, coordinates.kinds, strict=True)):
        low, high, centre, width = (
            format_value(kind, x[k]) for x in (ranges.low, ranges.high, ranges.centre, ranges.width)
        )
        span = "a full turn" if ranges.domains[k] == "circle" else f"from {low} to {high}"
        start = f"{centre} + {width} · q" if ranges.hermite[k] else f"centred on {centre}"
        lines.append(
            f"{name}: {ranges.families[k].title()} functions of weight {problem.weights[k]}, "
            f"{span}, starting {'as ' * bool(ranges.hermite[k])}{start}"
        )
    if problem.contracted:
        lines.append("The basis is contracted along the cuts through the lowest minimum.")
    lines += filter(None, [problem.fitted])
    if problem.reason:
        lines.append(f"Coordinates: {problem.reason}")
    if problem.generators:
        group = f"{problem.group.name}, in blocks by " * problem.in_full
        blocks = f"{', '.join(problem.generators)} ({', '.join(problem.irreps)})"
        lines.append(f"Symmetry: {group}{blocks}")
    return lines


def announce(setup: Setup, folder: Path, room: Capacity) -> list[str]:
    """Logs the setup and its needs, and refuses a job that cannot fit."""
    train, lines = setup.recipe.train, describe(setup.problem)
    needs = setup.needs(room)
    if train.pmax is None:
        lines.append(f"Training: {train.states} states, for as long as it pays")
    elif train.steps:
        bases = [train.pmax] if setup.saved else [*(train.stages or ()), train.pmax]
        stages = ", ".join(map(str, bases))
        lines.append(f"Training: {train.states} states, {train.steps} evaluations, P = {stages}")
    lines += [f"{'Solving' if n.disk else 'Training'} at {n}" for n in needs]
    if setup.recipe.selects:
        solve = setup.recipe.solve
        lines.append(
            f"Solving in a basis that is selected to meet {solve.tolerance:g} cm⁻¹, of at most "
            f"{solve.max_functions:,} functions"
        )
        if setup.problem.expands and solve.states and solve.tolerance:
            lines += forecast(setup.problem, solve.states, solve.tolerance, room)
    for line in lines:
        _log.info("%s", line)
    for need in needs:
        need.require(folder)
    return lines
