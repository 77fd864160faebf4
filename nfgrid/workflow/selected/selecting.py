"""Grows a basis from the wanted states until their errors meet the tolerance."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.basis.fitted import density_matrices
from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.selected import Selected
from nfgrid.errors import SolveError
from nfgrid.flow.flow import Flow
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.runtime.display import held_warnings
from nfgrid.settings.vibrational import GridSettings, SolveSettings
from nfgrid.solve.selection import grown, grown_in_shells, twice_polar
from nfgrid.solve.spectrum import Spectrum
from nfgrid.store.grid import GridStore
from nfgrid.survey.chains import with_spinning
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.brief import small_basis
from nfgrid.workflow.in_memory import GridInMemory
from nfgrid.workflow.needs import Needs, fits
from nfgrid.workflow.rules import GridPlan
from nfgrid.workflow.selected.rounds import Round, enough_primitives
from nfgrid.workflow.selected.second_order import (
    Estimate,
    carried,
    estimate,
    held_states,
    selected_levels,
)

_log = logging.getLogger("nfgrid")

_GOAL, _GOAL_IF_POLAR, _GOAL_IF_TWICE_POLAR = 4.0, 0.9, 0.15
"""Second order may be this many times the tolerance, since it is added to the levels. It is far
less exact for Legendre functions, which the potential couples strongly."""
_GOAL_IF_CHAIN = 2.0
"""It is also less exact in a straight chain, where all of a shell has one energy."""
_AIM = 0.6
"""A new basis aims at this share of the goal, since its own margin will show more."""
_GROWTH = 4.0
"""Scores from one basis do not hold for one much larger than this many times it."""
_FINEST = 1e-7
"""In cm⁻¹. Below this, rounding would pass for an error of the basis."""
_MOST_ROUNDS = 30
_MOST_REFINEMENTS = 3
_HELD_NUMBERS = 20_000_000
"""A rough round's grid stays in memory up to this many elements of its forms."""


@dataclass(frozen=True, eq=False)
class Selection:
    """`keep` puts a plan's grid where the answer should be; `needs` says what that takes, where."""

    problem: PreparedMolecule
    flow: Flow
    solve: SolveSettings
    settings: GridSettings
    executor: Executor
    keep: Callable[[GridPlan], GridStore]
    needs: Callable[[GridPlan], tuple[Needs, Path]]
    checkpoint: Checkpoint | None = None

    @property
    def states(self) -> int:
        return self.solve.states or self.problem.states

    @property
    def tolerance(self) -> float:
        """What is left for the basis and the grid. No basis gets below the surface's noise."""
        assert self.solve.tolerance
        noise = self.problem.molecule.noise
        return max(self.solve.tolerance - noise, noise, _FINEST)

    @property
    def goal(self) -> float:
        if twice_polar(self.problem.ranges.domains):
            return _GOAL_IF_TWICE_POLAR * self.tolerance
        if self.flow.axial:
            return _GOAL_IF_CHAIN * self.tolerance
        polar = "interval" in self.problem.ranges.domains
        return (_GOAL_IF_POLAR if polar else _GOAL) * self.tolerance

    def first(self) -> Round:
        held = held_states(self.states)
        basis = small_basis(self.problem, with_spinning(self.problem.molecule, held) + 12)
        lowest = np.eye(basis.polyad.size, min(2 * held, basis.polyad.size))
        return Round.first(basis, lowest, self.goal)

    def require(self, plan: GridPlan) -> None:
        needs, folder = self.needs(plan)
        needs.require(folder)

    def fits(self, plan: GridPlan, quietly: bool = False) -> bool:
        return fits(lambda: self.require(plan), quietly)

    def _grid(self, now: Round, plan: GridPlan) -> GridStore:
        if now.final or plan.grids["grid"].size * (len(now.densities) + 1) ** 2 > _HELD_NUMBERS:
            return self.keep(plan)
        return GridInMemory(self.problem, self.flow, plan, self.settings, self.executor.device, "")

    def run(self, now: Round | None = None) -> tuple[GridStore, xr.Dataset, Round | None]:
        """The last grid, its levels and its round. The levels fall short if a limit was reached."""
        saved = self.checkpoint and self.checkpoint.load()
        now = Round.restored(*saved) if saved else now or self.first()
        fitting: Round | None = None
        before: tuple[Estimate, IndexSet] | None = None
        while True:
            plan = now.plan(self.problem, self.flow, self.executor)
            if fitting is None:
                self.require(plan)
            elif not self.fits(plan):
                now, fitting = replace(fitting, final=True, number=_MOST_ROUNDS), None
                continue
            try:
                grid = self._grid(now, plan)
                start = carried(*before, plan.basis.polyad) if before and plan.sliced else None
                found = estimate(grid, self.states, self.solve.solver, self.executor, start=start)
            except SolveError as failure:
                if fitting is None:
                    raise
                _log.warning("%s The levels are those of the basis before.", failure)
                now, fitting = replace(fitting, final=True, number=_MOST_ROUNDS), None
                continue
            before = found, plan.basis.polyad
            worst = found.sizes[: self.states].max()
            _log.info(
                "%s functions leave %.2g cm⁻¹ to second order.", f"{len(now.quanta):,}", worst
            )
            fitting, following = now, self._following(now, grid, found)
            if now.final and (following is None or self._within(now, found, 1.5)):
                with held_warnings() as doubts:  # they matter only if these levels are the last
                    levels = selected_levels(grid, found, self.states, self.executor)
                following = self._after_check(now, grid, found, levels)
                if following is None:
                    for doubt in doubts:
                        _log.handle(doubt)
                    return grid, levels, now
            now = following or replace(now, final=True)
            if self.checkpoint:
                self.checkpoint.save(*now.saved())

    def _goals(self, found: Estimate, goal: float) -> np.ndarray:
        """A state above the wanted ones need only be known to stay above them."""
        energies = found.spectrum.energies
        return np.maximum(goal, (energies - energies[self.states - 1]) / 5)

    def _within(self, now: Round, found: Estimate, slack: float) -> bool:
        return bool(np.all(found.sizes <= self._goals(found, slack * now.goal)))

    def _following(self, now: Round, grid: GridStore, found: Estimate) -> Round | None:
        """The round with a larger basis, or None if the limits allow none."""
        kept, aim = grid.basis.polyad, _AIM * now.goal
        if now.number >= _MOST_ROUNDS:
            return None
        densities = density_matrices(kept, found.spectrum.vectors)
        wanted = Spectrum(*(part[..., : self.states] for part in found.spectrum))
        primitives = enough_primitives(grid.basis, wanted, 0.3 * self.tolerance)
        now = replace(now, densities=densities, primitives=primitives, number=now.number + 1)
        if self._within(now, found, 1.0):
            return replace(now, final=True, expected=now.goal)
        most = min(_GROWTH * kept.size + 50, max(self.solve.max_functions, kept.size))
        larger: Selected
        grow = grown_in_shells if self.flow.axial else grown
        while (larger := grow(kept, found.second, self._goals(found, aim))).size > most:
            aim *= 1.25
        capped = most >= self.solve.max_functions and aim > _AIM * now.goal
        if capped and larger.size < 1.1 * kept.size:
            return None
        # A small problem in few dimensions is solved twice sooner than its store is written twice.
        near = larger.size > 1200 and found.sizes[: self.states].max() < 100 * now.goal
        final = capped or (aim < now.goal and (near or len(densities) > 3))
        return replace(now, quanta=larger.quanta, expected=aim, final=bool(final))

    def _after_check(
        self, now: Round, grid: GridStore, found: Estimate, levels: xr.Dataset
    ) -> Round | None:
        """A last round with a finer grid or a larger basis; None if there is no need or no way."""
        basis, quadrature = (levels[f"{x}_error"].values for x in ("basis", "quadrature"))
        if not (short := basis + quadrature > self.tolerance).any():
            return None
        coarse = quadrature[short].max() > 0.35 * self.tolerance
        finer = bool(coarse and now.fineness < _MOST_REFINEMENTS)
        allowed = self.tolerance - np.minimum(quadrature, 0.35 * self.tolerance)
        # Each state that is short says how much second order its error can afford.
        second = np.abs(levels["variational"].values - levels["energy"].values)
        goals = (second * allowed / basis.clip(1e-300))[short & (basis > allowed)]
        goal = max(goals.min(initial=now.goal), now.goal / 10)
        now = replace(now, fineness=now.fineness + finer, goal=float(goal))
        following = self._following(now, grid, found)
        if following is None:
            return None
        same = np.all(np.less_equal(following.primitives, grid.basis.primitives))
        if same and not finer and len(following.quanta) == len(now.quanta):
            return None
        return replace(following, final=True)
