"""One round of selection: a basis, and the margin and grids that its states call for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfgrid.basis.families import family
from nfgrid.basis.fitted import FittedRule, along, density_matrices
from nfgrid.basis.polyad import Basis
from nfgrid.basis.selected import Selected
from nfgrid.basis.shells import whole_shells
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Executor
from nfgrid.solve.selection import with_margin
from nfgrid.solve.spectrum import Spectrum
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.workflow.rules import GridPlan

_DROPPED_PER_WAVENUMBER = 1e-5
"""The share of the states that a grid may drop, for each cm⁻¹ that a level may be off."""
_ROUGHEST = 5.0
_MOST_PRIMITIVES = 201
_CONTRACTED = ("circle", "half-line")
"""Axes whose plain functions the potential mixes so much that second order would fail. It does
so between wells too. Legendre functions stay plain, since contracting them enlarges the basis."""


@dataclass(frozen=True, eq=False)
class Round:
    """All that a round depends on. A checkpoint holds it.

    Attributes
    ----------
    quanta
        The basis, (functions, d).
    densities
        Where the states were last found; see `density_matrices`.
    primitives
        How many plain functions an axis's contracted ones are made from, at the least.
    expected
        The largest second-order energy that the basis is expected to leave, in cm⁻¹.
    goal
        The one that it may leave in the end.
    final
        Whether the round is likely to give the answer, and so takes a fine grid and a check.
    fineness
        How often the grid was found too coarse.
    """

    quanta: np.ndarray
    densities: tuple[np.ndarray, ...]
    primitives: tuple[int, ...]
    expected: float
    goal: float
    final: bool = False
    fineness: int = 0
    number: int = 1

    @classmethod
    def first(cls, basis: Basis, vectors: np.ndarray, goal: float) -> "Round":
        densities = density_matrices(basis.polyad, vectors)
        return cls(basis.polyad.quanta, densities, basis.primitives, _ROUGHEST, goal)

    def saved(self) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        arrays = {"quanta": self.quanta, **{str(k): x for k, x in enumerate(self.densities)}}
        return arrays, {k: v for k, v in vars(self).items() if k not in ("quanta", "densities")}

    @classmethod
    def restored(cls, arrays: dict[str, np.ndarray], numbers: dict[str, Any]) -> "Round":
        densities = tuple(arrays[str(k)] for k in range(arrays["quanta"].shape[1]))
        return cls(arrays["quanta"], densities, **numbers)

    def _rule(self, whole: Basis, coarser: int, sliced: bool) -> FittedRule:
        """Only an oscillator's axis can be pruned, since H₀ must stand in for what is dropped."""
        few, more = len(whole.families) <= 3, self.fineness - coarser
        points, densities = [], []
        for k, (count, density) in enumerate(zip(whole.primitives, self.densities, strict=True)):
            plain = family(whole.families[k]).oscillator and not whole.contracted[k]
            extra = (3 + 3 * more if few else more) + (sliced if plain else 3 + more + 6 * few)
            points.append(count + extra)
            densities.append(density if plain else None)
        allowed = self.goal if self.final else min(max(self.expected, self.goal), _ROUGHEST)
        dropped = (
            _DROPPED_PER_WAVENUMBER
            * allowed
            / 5.0**more
            / (30 if few or (sliced and self.final) else 1)
        )
        return FittedRule(tuple(densities), tuple(points), dropped, sliced)

    def plan(self, problem: PreparedMolecule, flow: Flow, executor: Executor) -> GridPlan:
        given, sliced = (self.quanta, problem.weights, problem.ranges.parities), flow.axial
        kept = whole_shells(*given) if sliced else Selected(*given)
        basis = Basis(problem.ranges.families, kept)
        mixed = np.isin(basis.domains, _CONTRACTED) | problem.between_wells
        outer = whole_shells(*given, True) if sliced else with_margin(basis, problem.between_wells)
        whole = replace(basis, polyad=outer)
        if mixed.any():
            contraction = [np.eye(count) for count in whole.primitives]
            for k in np.flatnonzero(mixed):
                count = max(self.primitives[k], len(contraction[k]), 17) | 1
                contraction[k] = _own_states(problem, flow, int(k), count, executor)
            whole = replace(whole, contraction=tuple(contraction))
        rules = {"grid": 0, "check": 1} if self.final else {"grid": 1}
        grids = {name: self._rule(whole, coarser, sliced)(whole) for name, coarser in rules.items()}
        return GridPlan(replace(whole, polyad=kept), whole, grids, sliced=sliced)


def _own_states(
    problem: PreparedMolecule, flow: Flow, axis: int, count: int, executor: Executor
) -> np.ndarray:
    """The states of one axis while the others rest in their lowest functions, (primitive, n)."""
    own = np.arange(len(problem.weights)) == axis
    line = Selected(own[None] * (count - 1), problem.weights, problem.ranges.parities)
    basis = Basis(problem.ranges.families, line)
    points = np.where(problem.ranges.hermite & ~problem.between_wells & ~own, 2, count + 2).tolist()
    grid = FittedRule((None,) * len(own), tuple(points), 0.0)(basis)
    operator = VariationalLoss(problem.model, basis, grid, Target("sum", 1), executor).operator(
        flow
    )
    states = np.zeros((count, count))
    for block, rows in zip(operator.matrices(), line.blocks.values(), strict=True):
        states[np.ix_(rows, rows)] = np.linalg.eigh(block)[1]
    return states * np.sign(states[np.abs(states).argmax(axis=0), np.arange(count)])


def primitive_errors(basis: Basis, found: Spectrum) -> np.ndarray:
    """What each state would gain from more primitives on each contracted axis, (d, states).

    The state's share in them is extrapolated from that in the last eight, and is taken to cost
    twelve times the highest energy, as those functions swing fast.
    """
    errors = np.zeros((len(basis.families), len(found.energies)))
    for k in np.flatnonzero(basis.contracted):
        assert basis.contraction is not None
        table = along(basis.polyad, found.vectors, [int(k)])
        last = np.tensordot(basis.contraction[k][-8:, : len(table)], table, 1) ** 2
        before, share = last.reshape(2, -1, table.shape[-1]).sum(axis=1)
        ratio = (share / before.clip(1e-300)).clip(0.05, 0.8)
        errors[k] = 12 * found.energies.max() * share * ratio / (1 - ratio)
    return errors


def enough_primitives(basis: Basis, found: Spectrum, allowed: float) -> tuple[int, ...]:
    """More primitives on each axis where their lack may cost a state more than is allowed."""
    excess = primitive_errors(basis, found).max(axis=1) / allowed
    more = 2 * np.ceil(np.log10(excess.clip(1, 1e3)) * np.array(basis.primitives) / 8)
    return tuple(np.minimum(basis.primitives + more, _MOST_PRIMITIVES).astype(int).tolist())
