"""The default training: a small basis, a sparse grid, and only as many steps as pay."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nfgrid.basis.count import basis_size, pmax_for
from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import Quadrature, Rule
from nfgrid.host.executor import Executor
from nfgrid.solve.selection import twice_polar
from nfgrid.survey.chains import is_chain, with_spinning
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.training.trainer import Loss, Stage
from nfgrid.units import HBAR2

MOST_STEPS = 100
CHECK_EVERY, CHECK_EVERY_IF_EXPANDED = 20, 3
"""Polynomials gain little from a flow's refinements. So they train on a very sparse grid, which is
checked often, and only until the flow begins to cheat it."""
_WINDOW = 5
"""The gain of a step is judged over this many."""
_FUNCTIONS_PER_QUANTUM = {"interval": 0.7, "circle": 1.4}


def _rotor_functions(problem: PreparedMolecule) -> float:
    """How many functions an axis that goes round, or between wells, needs for the wanted states."""
    found = problem.survey
    constants = HBAR2 / 2 * np.diag(problem.molecule.g_matrix(found.wells[0].r[None])[0])
    quanta = np.sqrt(max(found.top - found.frequencies.sum() / 2, 0) / constants)
    shares = np.array([_FUNCTIONS_PER_QUANTUM.get(name, 0) for name in problem.ranges.domains])
    reach = np.ptp([well.r for well in found.wells], axis=0) / 2 + problem.ranges.width
    shares = np.where(problem.between_wells, 0.8 * reach, shares)
    return float((shares * quanta + 6 * (shares > 0)).max())


def small_basis(problem: PreparedMolecule, states: int) -> Basis:
    """A polyad of a few functions for each state, which gives wide motions their due."""
    weights, d = np.array(problem.weights), len(problem.weights)
    size = {1: 1.5 * states + 8, 2: 2.5 * states + 25, 3: 3 * states + 30}.get(d, 2.2 * states)
    if is_chain(problem.molecule):  # its states of ℓ = 0 lie far up the ladders of the bends
        found = problem.survey
        scaled = tuple((found.spacings / found.spacings.min()).round().astype(int).tolist())
        quanta = (found.top - found.frequencies.sum() / 2) / found.spacings.min()
        return replace(problem, weights=scaled).basis(max(pmax_for(scaled, size), round(quanta)))
    rotor = np.isin(problem.ranges.domains, list(_FUNCTIONS_PER_QUANTUM)) | problem.between_wells
    if twice_polar(problem.ranges.domains):
        # The flow must first learn to gather both kinds of functions where the states are.
        rotor, size = ~problem.ranges.hermite, 4 * size
    needed = _rotor_functions(problem) * weights[rotor].max(initial=0)
    for factor in range(1, 30):
        scaled = tuple(np.where(rotor, weights, factor * weights).tolist())
        pmax = max(pmax_for(scaled, size), round(1.5 * max(scaled)))
        if pmax >= 0.9 * needed or rotor.all():
            break
    if rotor.all() and basis_size(scaled, int(needed)) < 20 * size:
        pmax = max(pmax, int(needed))
    return replace(problem, weights=scaled).basis(pmax)


def training_grid(problem: PreparedMolecule, basis: Basis, fineness: int) -> Quadrature:
    d = len(basis.families)
    if d <= 2:
        rule = Rule("product", 8 + 7 * fineness, 0.0)
    elif d == 3:
        rule = Rule("pruned", 3 + 3 * fineness, 1e-5 / 10**fineness)
    else:
        rule = Rule("sparse", 2 - problem.expands + fineness, 0.0)
    return rule(basis)


def _loss(
    problem: PreparedMolecule, basis: Basis, states: int, executor: Executor, fineness: int
) -> VariationalLoss:
    grid = training_grid(problem, basis, fineness)
    return VariationalLoss(problem.model, basis, grid, Target("sum", states), executor)


@dataclass(frozen=True)
class _Worth:
    """Whether another step costs less than the larger basis that it would spare.

    Where the small basis is x times short of the goal, the selected one costs about 2 √x steps.
    So a step pays if it gains more than 1.2 √(shortfall · goal).
    """

    goal: float

    def __call__(self, loss: Loss, values: list[float]) -> bool:
        assert isinstance(loss, VariationalLoss)
        if len(values) <= _WINDOW:
            return True
        best = np.minimum.accumulate(values)
        gain = (best[-1 - _WINDOW] - best[-1]) / _WINDOW
        return bool(gain > 1.2 * np.sqrt(max(loss.shortfall, self.goal) * self.goal))


def brief_stage(
    problem: PreparedMolecule, basis: Basis, states: int, tolerance: float, executor: Executor
) -> Stage:
    """Training for levels that a selected basis is to bring within `tolerance`."""
    states = min(with_spinning(problem.molecule, states), max(states, basis.polyad.size // 3))
    loss = partial(_loss, problem, basis, states, executor)
    stage = Stage(basis.polyad.pmax, MOST_STEPS, loss, _Worth(states * tolerance))
    return stage._replace(refinements=0) if problem.expands else stage
