"""Past six dimensions: ever larger nested grids, until their polynomials meet the tolerance."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.basis.nested import COSTS, nested
from nfgrid.basis.polyad import Basis
from nfgrid.basis.selected import Selected
from nfgrid.errors import InputError
from nfgrid.host.executor import Capacity
from nfgrid.store.grid import GridStore
from nfgrid.survey.explorer import lowest_sums
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.brief import small_basis, training_grid
from nfgrid.workflow.needs import nested_needs
from nfgrid.workflow.rules import GridPlan
from nfgrid.workflow.selected.polynomials import BASIS_SHARE, Polynomials
from nfgrid.workflow.selected.rounds import Round
from nfgrid.workflow.selected.selecting import Selection

_log = logging.getLogger("nfgrid")

_MOST_BY_QUADRATURE, _MOST_TRIED = 7, 9
_MOST_TRAINING_POINTS = 3_000_000
_CUT_FUNCTIONS = 16
_MOST_BUDGET = 16
_SECONDS_PER_TERM = 4e-4
"""For each polynomial of the last grid, in all. Runs have taken half and twice as long."""
_GAIN = 4.0
"""One step of the budget is expected to divide the errors by this."""
_LEAST_GAIN = 2.0
"""If two larger grids in a row gain less than this together, no more are tried."""


def _training_points(problem: PreparedMolecule) -> int:
    return training_grid(problem, small_basis(problem, problem.states), 0).size


def require_solvable(problem: PreparedMolecule) -> None:
    """Refuses at once a molecule that neither a quadrature nor polynomials can cover, or warns."""
    d, names = problem.molecule.dimension, np.array(problem.molecule.coordinates.names)
    if d <= _MOST_BY_QUADRATURE or problem.expands:
        return
    wide = names[~problem.ranges.hermite | problem.between_wells]
    if len(wide):
        cause = f"{', '.join(wide)} can turn, straighten or lead to another well"
    elif len(problem.survey.wells) > 1:
        cause = f"the wanted states lie in {len(problem.survey.wells)} wells"
    else:
        cause = "it is a straight chain"
    message = (
        f"With {d} coordinates, only a bent molecule that stays in one well can be converged, and "
        f"here {cause}. Hold those coordinates, or any {d - _MOST_BY_QUADRATURE}, with "
        "molecule.frozen; keep them to one well with molecule.intervals; or ask for fewer states."
    )
    if d > _MOST_TRIED or _training_points(problem) > _MOST_TRAINING_POINTS:
        raise InputError(message)
    _log.warning("This is unlikely to fit. %s", message)


def wanted_quanta(problem: PreparedMolecule, states: int) -> int:
    """The most quanta that one of the wanted states has, in the harmonic approximation."""
    frequencies = problem.survey.frequencies
    top = lowest_sums([w * np.arange(states + 1) for w in frequencies], states)[-1]
    return max(int(top / frequencies.min() + 1e-6), 1)


def first_budget(problem: PreparedMolecule, states: int) -> int:
    return min(wanted_quanta(problem, states) + 3, 7)


def nested_plan(problem: PreparedMolecule, states: int, tolerance: float, budget: int) -> GridPlan:
    """Its basis only says how far the cuts reach. The levels bring their own."""
    d, ranges = len(problem.weights), problem.ranges
    cross = Selected((_CUT_FUNCTIONS - 1) * np.eye(d, dtype=int), problem.weights, ranges.parities)
    basis, grid = Basis(ranges.families, cross), nested(COSTS, budget, cross)
    aims = {"quanta": wanted_quanta(problem, states), "tolerance": tolerance}
    return GridPlan(basis, basis, {"grid": grid}, {"budget": budget, "costs": list(COSTS), **aims})


@dataclass(frozen=True, eq=False)
class Expansion(Selection):
    """The basis is selected among all oscillator functions; see `nfgrid.ladder`."""

    def _plan(self, budget: int) -> GridPlan:
        return nested_plan(self.problem, self.states, self.tolerance, budget)

    def run(self, now: Round | None = None) -> tuple[GridStore, xr.Dataset, None]:
        saved = self.checkpoint and self.checkpoint.load()
        budget = saved[1]["budget"] if saved else first_budget(self.problem, self.states)
        self.require(self._plan(budget))
        found, left = None, []
        while True:
            grid = self.keep(self._plan(budget))
            polynomials = Polynomials(grid, self.states, self.tolerance, self.executor)
            # Rough states, even those of a coarser grid, can show that this one will not do.
            found = found or polynomials.solve(self.solve.max_functions, rough=True)
            errors = polynomials.errors(found)
            following = self._next_budget(budget, errors, BASIS_SHARE * self.tolerance / 2)
            left.append(errors.max())
            if stalled := following and len(left) > 2 and left[-1] > left[-3] / _LEAST_GAIN:
                _log.warning(
                    "Larger grids no longer improve the polynomials. The surface may have a kink, "
                    "noise or a hole within their reach, or a motion may be too wide for them."
                )
            if stalled or not following:
                checkpoint = self.checkpoint and self.checkpoint.child(str(budget))
                found = polynomials.solve(self.solve.max_functions, checkpoint)
                errors = polynomials.errors(found)
                following = None if stalled else self._next_budget(budget, errors, found.errors)
            points = f"{grid.store.points('grid'):,}"
            _log.info("The polynomials of %s points leave %.2g cm⁻¹.", points, errors.max())
            if not following:
                levels = polynomials.levels(found, errors)
                return grid.for_levels(levels), levels, None
            budget = following
            if self.checkpoint:
                self.checkpoint.save({}, {"budget": budget})

    def _next_budget(self, budget: int, errors: np.ndarray, of_basis: Any) -> int | None:
        """None if the grid is fine enough, or if no finer one fits."""
        allowed = np.maximum(self.tolerance - of_basis, np.maximum(of_basis, self.tolerance) / 2)
        if (excess := (errors / allowed).max()) <= 1:
            return None
        for step in (2, 1) if excess > _GAIN else (1,):
            if budget + step <= _MOST_BUDGET:
                plan = self._plan(budget + step)
                if self.fits(plan, quietly=step > 1):
                    return budget + step
        return None


def forecast(problem: PreparedMolecule, states: int, tolerance: float, room: Capacity) -> list[str]:
    """The grids and the time to expect, from the speed of the surface and from past runs."""
    molecule, first = problem.molecule, first_budget(problem, states)
    r = problem.survey.wells[0].r + np.outer(np.linspace(0, 1, 64), problem.ranges.width)
    per_call = 0.0
    if not molecule.allowance:  # its calls are too dear to spend on this
        molecule.unchecked_energies(r)
        began = time.perf_counter()
        molecule.unchecked_energies(r)
        per_call = (time.perf_counter() - began) / len(r)
    trained = _training_points(problem)
    images, lines = 1 << max(problem.ranges.parities).bit_length(), []
    for title, budget in (("Solving at least on", first), ("Most likely at most on", first + 3)):
        plan = nested_plan(problem, states, tolerance, budget)
        points = plan.grids["grid"].size
        calls = 2 * points + 20 * trained * (2 * molecule.dimension + 2)
        seconds = 20 + per_call * calls + _SECONDS_PER_TERM * images * points
        needs = nested_needs(plan.basis, points, len(molecule.atoms), room)
        lines.append(f"{title} {needs}: roughly {max(round(seconds / 60), 1)} min on one core")
    return lines


def selection_of(problem: PreparedMolecule) -> type[Selection]:
    return Expansion if problem.expands else Selection
