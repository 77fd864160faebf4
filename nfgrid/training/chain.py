"""Trains a straight chain's flow on its states of ℓ = 0 alone, on a slice of the grid."""

from dataclasses import replace
from functools import partial

import numpy as np

from nfgrid.basis.fitted import FittedRule, density_matrices
from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import Quadrature
from nfgrid.basis.shells import still_functions, stretches
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Executor
from nfgrid.operators.sliced import SlicedOperator
from nfgrid.solve.dense import STIFFEST, lowest_of_blocks
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.training.trainer import Stage

_STAGES = (0, 30, 3e-3), (2, 20, 3e-4)
"""Each one's extra polyads, its steps, and the share of the states that its grid drops."""
_SAMPLES, _NUDGE = 2000, 1e-6
_FOLLOWED = 0.03
"""What a change that the basis can follow is taken to cost, as a share of one that it cannot."""
_LEAST_CURVATURE = 500.0
"""In cm⁻¹. It keeps the first steps short in parameters that hardly matter."""


class _StillLoss(VariationalLoss):
    """The sum of the lowest levels with ℓ = 0."""

    def _evaluate(self, flow: Flow) -> tuple[float, list[np.ndarray]]:
        operator = SlicedOperator.of(self.operator(flow))
        blocks = operator.still_matrices()
        if not all(np.all(np.abs(block) < STIFFEST) for block in blocks):
            return np.inf, []
        energies, mixtures = lowest_of_blocks(blocks, self.target.states, self.executor)
        vectors = [operator.still(k) @ c for k, c in zip(self.polyad.blocks, mixtures, strict=True)]
        self.shortfall = self._shortfall(vectors)
        return float(np.concatenate(energies).sum()), vectors


def _lowest_oscillators(basis: Basis, spacings: np.ndarray, states: int) -> np.ndarray:
    """The numbers of the combinations with ℓ = 0 that harmonic motions would put lowest."""
    still = still_functions(basis.polyad)[0]
    return np.argsort(still.power(2).T @ (basis.polyad.quanta @ spacings), kind="stable")[:states]


def _curvature(basis: Basis, spacings: np.ndarray, states: int, flow: Flow) -> np.ndarray:
    """About the Hessian of the loss in the flow's free parameters, by Gauss and Newton.

    A parameter moves each point by u, and so a state by u·∇ψ + ½ ψ ∇·u. It is mostly the part of
    that which the basis cannot follow that costs energy. Oscillators stand in for the true states.
    """
    quanta, ties, d = basis.polyad.quanta, flow.tying(), len(spacings)
    spread = np.where(np.arange(d) < stretches(d), 1.1, 1.5)
    z = np.random.default_rng(0).standard_normal((_SAMPLES, d))
    q, weight = spread * z, np.prod(spread * np.sqrt(2 * np.pi) * np.exp(z * z / 2), 1) / len(z)

    before, free, moves = flow.image(q), ties.reduce(flow.parameters), []
    back = np.linalg.inv(before.jacobian)
    for step in np.eye(len(free)):
        after = flow.moved(ties.expand(free + _NUDGE * step)).image(q)
        u = np.einsum("pij,pj->pi", back, after.r - before.r)
        swell = np.einsum("pij,pji->p", back, after.jacobian) - d - (before.slope * u).sum(axis=1)
        moves.append(np.column_stack([u, swell / 2]) / _NUDGE)

    still, irreps = still_functions(basis.polyad)
    tables, fields = [basis.table(k, q[:, k]) for k in range(d)], []
    for along in range(d + 1):  # the derivatives, and then the values
        products = np.sqrt(weight)
        for k, table in enumerate(tables):
            products = products * table[int(k == along), quanta[:, k]]
        fields.append(still.T @ products)
    total, displacements = np.zeros((len(free),) * 2), np.array(moves)
    for state in _lowest_oscillators(basis, spacings, states):
        change = np.einsum("npk,kp->pn", displacements, [field[state] for field in fields])
        inside = np.linalg.qr(fields[d][irreps == irreps[state]].T)[0].T @ change
        total += change.T @ change - (1 - _FOLLOWED) * inside.T @ inside
    return 4 * spacings.max() * total + _LEAST_CURVATURE * np.eye(len(free))


def _grid(
    problem: PreparedMolecule, basis: Basis, states: int, dropped: float, fineness: int
) -> Quadrature:
    lowest = _lowest_oscillators(basis, problem.survey.spacings, 3 * states)
    densities = density_matrices(
        basis.polyad, still_functions(basis.polyad)[0][:, lowest].toarray()
    )
    points = tuple(count + 1 + fineness for count in basis.polyad.counts)
    return FittedRule(densities, points, dropped / 5**fineness, sliced=True)(basis)


def _loss(
    problem: PreparedMolecule,
    basis: Basis,
    states: int,
    executor: Executor,
    dropped: float,
    fineness: int,
) -> VariationalLoss:
    grid = _grid(problem, basis, states, dropped, fineness)
    return _StillLoss(problem.model, basis, grid, Target("sum", states), executor)


def _basis(problem: PreparedMolecule, more: int) -> Basis:
    found = problem.survey
    softest = found.spacings.min()
    pmax = max(round((found.top - found.frequencies.sum() / 2) / softest) + 3, 6)
    weights = (found.spacings / softest).round().clip(max=-(-pmax // 3)).astype(int)
    return replace(problem, weights=tuple(weights.tolist())).basis(pmax + more)


def largest_stage(problem: PreparedMolecule, states: int) -> tuple[Basis, Quadrature]:
    """The basis of the last stage, and the grid that checks it."""
    more, _, dropped = _STAGES[-1]
    basis = _basis(problem, more)
    return basis, _grid(problem, basis, states, dropped, 1)


def chain_stages(problem: PreparedMolecule, states: int, executor: Executor) -> list[Stage]:
    """A rough stage, and one in a basis and on a grid that reach into the states' tails."""
    stages = []
    for more, steps, dropped in _STAGES:
        basis = _basis(problem, more)
        loss = partial(_loss, problem, basis, states, executor, dropped)
        curvature = partial(_curvature, basis, problem.survey.spacings, states)
        stages.append(Stage(basis.polyad.pmax, steps, loss, curvature=curvature))
    return stages
