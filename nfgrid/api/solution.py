"""Converged levels in one call, in memory, and again from the last ones if the surface changes."""

import contextlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import xarray as xr

from nfgrid.api.arguments import Cluster, executor_of, recipe_keywords, recipe_of
from nfgrid.api.flows import TrainedFlow, adopted
from nfgrid.api.hamiltonian import Hamiltonian, Solver
from nfgrid.api.problem import Problem
from nfgrid.errors import InputError
from nfgrid.settings.base import MAX_FUNCTIONS
from nfgrid.settings.vibrational import TOLERANCE
from nfgrid.training import schedule
from nfgrid.workflow.in_memory import GridInMemory
from nfgrid.workflow.rules import GridPlan
from nfgrid.workflow.saved import history_dataset
from nfgrid.workflow.selected.expanding import selection_of
from nfgrid.workflow.selected.rounds import Round
from nfgrid.workflow.setup import Setup
from nfgrid.workflow.tolerance import warn_of_shortfall


@dataclass(frozen=True, eq=False)
class Solution:
    """What `converge` found.

    Attributes
    ----------
    levels
        The variables of the group `levels` of a results store, along `state`.
    flow
        The coordinates of the basis.
    hamiltonian
        The Hamiltonian in the selected basis, for `wavefunctions` and `expectations`.
    """

    levels: xr.Dataset
    flow: TrainedFlow
    hamiltonian: Hamiltonian
    _round: Round | None = field(repr=False)


@recipe_keywords
def converge(
    problem: Problem,
    *,
    tolerance: float | None = None,
    start: Solution | TrainedFlow | None = None,
    max_functions: int | None = None,
    solver: Solver = "auto",
    client: Cluster = None,
) -> Solution:
    """Trains a flow, and selects a basis until the problem's levels meet a tolerance.

    Parameters
    ----------
    problem
        From `prepare`.
    tolerance
        The largest estimated error, in cm⁻¹; by default that of `start`, or else 0.005.
    start
        A flow to use as it is, or the solution for a similar surface or other masses. Its basis
        is then tried first, and grown only if it no longer meets the tolerance.
    max_functions
        The most functions that may be selected.
    solver
        The eigensolver.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Returns
    -------
    Solution
        A warning is logged if some of its levels fall short.

    Examples
    --------
    >>> solution = nfgrid.converge(problem, tolerance=0.01)
    >>> solution.levels["excitation"].values[:3].round(1)
    array([   0. , 1182.6, 2353.9])
    """
    if not isinstance(start, Solution | TrainedFlow | None):
        raise InputError(f"start must be a Solution or a TrainedFlow, not {type(start).__name__}.")
    last = start.flow.problem._setup.recipe.solve.tolerance if isinstance(start, Solution) else None
    prepared, tolerance = (
        problem._setup.problem,
        (last or TOLERANCE) if tolerance is None else tolerance,
    )
    given = {"tolerance": tolerance, "max_functions": max_functions, "solver": solver}
    given["states"] = prepared.states
    recipe = recipe_of("converge", problem._setup.recipe, given, "solve", "train", "flow")
    connection = contextlib.ExitStack()
    executor = connection.enter_context(executor_of(client))
    if start is None:
        plan = replace(recipe.train.plan, tolerance=tolerance)
        found = schedule.train(prepared, recipe.flow.architecture, plan, executor)
        history, flow, linear = history_dataset(found.history), found.flow, found.linear
    else:
        source = start.flow if isinstance(start, Solution) else start
        prepared, flow = adopted(prepared, source, "`start`")
        history, linear = source.history, source._linear
    setup = Setup(recipe, prepared, None)
    trained = TrainedFlow(history, Problem(setup), flow, linear)

    def held(plan: GridPlan) -> GridInMemory:
        inputs: tuple[object, ...] = (
            problem._fingerprint,
            flow.fingerprint,
            plan.basis.polyad.quanta.tobytes(),
        )
        inputs += (plan.grids["grid"].size,) if plan.nested else ()
        return GridInMemory(prepared, flow, plan, recipe.grid, executor.device, repr(inputs))

    if prepared.cheap_functions and max_functions is None:
        solve = recipe.solve.model_copy(update={"max_functions": MAX_FUNCTIONS})
        recipe = recipe.model_copy(update={"solve": solve})
    selection = selection_of(prepared)(
        prepared,
        flow,
        recipe.solve,
        recipe.grid,
        executor,
        held,
        lambda plan: (setup.planned_needs(plan, executor.capacity).in_memory(), Path()),
    )
    first = None
    if (
        isinstance(start, Solution)
        and start._round
        and start.levels.sizes["state"] >= prepared.states
    ):
        first = replace(start._round, number=1, goal=start._round.goal * tolerance / (last or 1))
    grid, levels, final = selection.run(first)
    warn_of_shortfall(levels, recipe.solve)
    assert isinstance(grid, GridInMemory)
    return Solution(levels, trained, Hamiltonian._on(grid, executor, connection), final)
