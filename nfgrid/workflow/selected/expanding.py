"""Past six dimensions: ever larger nested grids, until their polynomials meet the tolerance."""

import logging
from dataclasses import dataclass

import numpy as np
import xarray as xr

from nfgrid.basis.nested import COSTS, nested
from nfgrid.basis.polyad import Basis
from nfgrid.basis.selected import Selected
from nfgrid.store.grid import GridStore
from nfgrid.survey.explorer import lowest_sums
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.workflow.rules import GridPlan
from nfgrid.workflow.selected.polynomials import Polynomials
from nfgrid.workflow.selected.rounds import Round
from nfgrid.workflow.selected.selecting import Selection

_log = logging.getLogger("nfgrid")

_CUT_FUNCTIONS = 16
_MOST_BUDGET = 16
_GAIN = 4.0
"""One step of the budget is expected to divide the errors by this."""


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
        found = None
        while True:
            grid = self.keep(self._plan(budget))
            polynomials = Polynomials(grid, self.states, self.tolerance, self.executor)
            # The states of a coarser grid can show that this one will not do either.
            errors = None if found is None else polynomials.errors(found)
            following = found and self._next_budget(budget, errors, found.errors)
            if not following:
                checkpoint = self.checkpoint and self.checkpoint.child(str(budget))
                found = polynomials.solve(self.solve.max_functions, checkpoint)
                errors = polynomials.errors(found)
                following = self._next_budget(budget, errors, found.errors)
            assert found is not None and errors is not None
            points = f"{grid.store.points('grid'):,}"
            _log.info("The polynomials of %s points leave %.2g cm⁻¹.", points, errors.max())
            if not following:
                levels = polynomials.levels(found, errors)
                return grid.for_levels(levels), levels, None
            budget = following
            if self.checkpoint:
                self.checkpoint.save({}, {"budget": budget})

    def _next_budget(self, budget: int, errors: np.ndarray, of_basis: np.ndarray) -> int | None:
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


def selection_of(problem: PreparedMolecule) -> type[Selection]:
    return Expansion if problem.expands else Selection
