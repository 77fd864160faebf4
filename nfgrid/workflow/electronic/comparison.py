"""Every basis that a recipe lists, solved side by side, with the best one's errors."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from nfgrid.electronic.calculation import Calculation, Solution
from nfgrid.electronic.radial import RadialBasis
from nfgrid.electronic.survey import survey
from nfgrid.electronic.system import CentralPotential, System
from nfgrid.errors import InputError
from nfgrid.flow.architecture import Architecture
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.settings.electronic import ElectronicSettings
from nfgrid.training.plan import TrainingPlan
from nfgrid.workflow.electronic.potentials import load_potential

_log = logging.getLogger("nfgrid")

_MOST_STATES = 100
_LARGEST_BLOCK = 6000
_UNSYMMETRIC_L_MAX = 14
_UNSETTLED = 1e-7
"""Two quadratures that differ by this many hartree, and a tenth of the error, earn a warning."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The solutions in every basis, and the best of them.

    `limits` are the converged levels in hartree: exact where that is known, or else extrapolated.
    """

    solutions: Sequence[Solution]
    best: Solution
    limits: np.ndarray

    def errors(self, solution: Solution) -> np.ndarray:
        """Each level's distance from its limit, plus its quadrature's error, in hartree."""
        return np.abs(solution.energies - self.limits) + solution.quadrature_errors


def system_of(settings: ElectronicSettings, potential: CentralPotential | None) -> System:
    """The nuclei of an `[electronic]` table, with its potential already loaded."""
    positions = settings.positions or np.zeros((len(settings.charges), 3))
    charges = np.array(settings.charges)
    return System.placed(charges, np.array(positions), potential, settings.radius)


def plan(settings: ElectronicSettings, count: int, base: Path) -> list[Calculation]:
    """A calculation for each basis that can hold the `count` lowest states."""
    potential = load_potential(settings.potential, base) if settings.potential else None
    system = system_of(settings, potential)
    if count > _MOST_STATES:
        raise InputError(
            f"An electronic recipe gives at most {_MOST_STATES} states, not {count}. Lower "
            "train.states and solve.states."
        )
    if not (system.spherical or system.axial) and settings.l_max > _UNSYMMETRIC_L_MAX:
        raise InputError(
            f"With nuclei off one line, electronic.l_max can be at most {_UNSYMMETRIC_L_MAX}. "
            "Lower it; the 'dunning' basis needs no such expansion."
        )
    states, calculations = survey(system, settings.l_max, count), []
    for family in dict.fromkeys(settings.bases + settings.compare):
        for size in sorted(set(settings.zetas if family == "dunning" else settings.sizes)):
            basis = RadialBasis(family, size)
            one = Calculation(system, basis, settings.l_max, states, family in settings.bases)
            if one.largest_block > _LARGEST_BLOCK:
                raise InputError(
                    f"{one.basis.name} needs a matrix of order {one.largest_block}, and the limit "
                    f"is {_LARGEST_BLOCK}. Lower electronic.sizes or electronic.l_max."
                )
            if one.holds_the_states:
                calculations.append(one)
            else:
                _log.warning("%s is left out: it cannot hold %d states.", one.basis.name, count)
    if not any(one.may_answer for one in calculations):
        raise InputError(
            f"No basis holds the {count} lowest states. Raise electronic.sizes or "
            "electronic.zetas, or ask for fewer states."
        )
    return calculations


def compare(
    calculations: Sequence[Calculation],
    flow: Architecture,
    train: TrainingPlan,
    executor: Executor,
    checkpoint: Checkpoint | None = None,
) -> Comparison:
    """Trains and solves every basis, each as a task. The best has the lowest sum of levels.

    Parameters
    ----------
    calculations
        From `plan`.
    flow, train, checkpoint
        As for `Calculation.run`.
    executor
        Where the tasks run.
    """
    step = ("radial-basis", partial(_run, flow, train, checkpoint))
    with task("Radial bases", len(calculations)) as bar:
        results = executor.map([step], calculations, lambda *_: bar.advance())
    solutions = [solution for result in results for solution in result]
    answers = [one for one in solutions if one.calculation.may_answer]
    best = min(answers, key=lambda one: (one.energies + one.quadrature_errors).sum())
    exact = np.array([state.exact for state in best.calculation.states])
    limits = extrapolated(best) if np.isnan(exact).any() else exact
    for solution in solutions:
        doubt = np.fmax(solution.quadrature_errors, exact - solution.energies)
        if np.any(doubt > np.maximum(_UNSETTLED, 0.1 * (solution.energies - limits))):
            _log.warning(
                "The quadrature of %s (%s) is uncertain by %.1e hartree, which its errors include. "
                "A step or kink in the potential, or too small an electronic.radius, does this.",
                solution.calculation.basis.name,
                solution.coordinates,
                doubt.max(),
            )
    return Comparison(solutions, best, limits)


def extrapolated(solution: Solution) -> np.ndarray:
    """An estimate of the converged levels, from neighbouring bases under the same map.

    A larger radial basis is taken to halve the radial error. The angular one falls as l⁻³.
    """
    own = solution.calculation

    def change(other: Calculation) -> np.ndarray:
        energies = other.solve_on(other.grid(solution.fineness), solution.mapping, "best").energies
        return np.abs(solution.energies - energies)

    def resized(size: int) -> Calculation:
        return replace(own, basis=replace(own.basis, size=size))

    size = own.basis.size
    if own.basis.family == "dunning":
        with suppress(InputError, IndexError):  # the series may end here
            return solution.energies - 2 * change(resized(size + 1))
        return solution.energies - change(resized(size - 1))
    radial = 2 * change(resized(size + max(4, size // 2)))
    share = 1 - ((own.l_max + 1) / (own.l_max + 3)) ** 3
    return solution.energies - radial - change(replace(own, l_max=own.l_max + 2)) / share


def _run(
    flow: Architecture, train: TrainingPlan, saved: Checkpoint | None, calculation: Calculation
) -> list[Solution]:
    return calculation.run(flow, train, saved and saved.child(calculation.basis.name))
