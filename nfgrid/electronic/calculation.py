"""One radial basis: its optimised linear map, its trained flow, and the levels of each."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from nfgrid.electronic.grids import SpaceGrid, becke_grid, radial_edges, radial_grid
from nfgrid.electronic.many_centres import ManyCentres, block_terms
from nfgrid.electronic.mapping import RadialMap
from nfgrid.electronic.one_centre import OneCentre
from nfgrid.electronic.pencil import Eigenpairs, Hamiltonian, Wanted
from nfgrid.electronic.radial import RadialBasis
from nfgrid.electronic.survey import State, loss_weights
from nfgrid.electronic.system import SymmetryBlock, System
from nfgrid.errors import RunError
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.flow import Flow
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.training.plan import TrainingPlan
from nfgrid.training.trainer import History, Stage, train_flow

_LINEAR_STEPS = 30
_SCALES = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.3)
_FIRST_L_MAX = 8
"""A larger expansion trains in this one first."""
_FINAL_GRIDS = (1.5, 2.5, 4.5, 6.5, 9.5)
"""Training sees only whole numbers."""


class Solution(NamedTuple):
    """The levels of one radial basis under one map of the radius.

    Attributes
    ----------
    calculation
        The system, the basis and the wanted states.
    coordinates
        The kind of map, which is "identity", "linear" or "flow".
    mapping, history
        The map, and the training that found it.
    fineness
        Which of the series of grids gave the levels.
    pairs
        Each symmetry block's energies and vectors.
    energies, quadrature_errors
        Each wanted level in hartree, and how far it moved from the grid before.
    """

    calculation: "Calculation"
    coordinates: str
    mapping: RadialMap
    history: History
    fineness: float
    pairs: dict[SymmetryBlock, Eigenpairs]
    energies: np.ndarray
    quadrature_errors: np.ndarray


@dataclass(frozen=True, eq=False)
class Calculation:
    """The task of finding some lowest states of a system in one radial basis.

    Attributes
    ----------
    system, basis
        The nuclei, and the radial functions.
    l_max
        The highest spherical harmonic about the centre.
    states
        The wanted states, from `survey`.
    may_answer
        False for a basis that is only there for comparison.
    """

    system: System
    basis: RadialBasis
    l_max: int
    states: Sequence[State]
    may_answer: bool = True

    @property
    def on_nuclei(self) -> bool:
        """Whether the functions sit on each nucleus, and not about one centre."""
        return self.basis.family == "dunning" and not self.system.spherical

    def grid(self, fineness: float) -> SpaceGrid:
        if self.on_nuclei:
            return becke_grid(self.system, fineness)
        edges = radial_edges(self.system, fineness, self.basis.size, self.l_max)
        return radial_grid(edges, fineness, self.basis.logarithmic)

    def hamiltonian(self, grid: SpaceGrid) -> Hamiltonian:
        if self.on_nuclei:
            return ManyCentres(self.system, self.basis, grid)
        return OneCentre(self.system, self.basis, self.l_max, grid)

    def block_size(self, block: SymmetryBlock) -> int:
        if self.on_nuclei:
            terms = block_terms(self.system, self.basis, block)
            return terms[-1].rows.stop if terms else 0
        charge = float(self.system.charges.sum())
        harmonics = self.system.harmonics(block, self.l_max)
        return sum(self.basis.count(ell, charge) for ell, _ in harmonics)

    @property
    def size(self) -> int:
        """The number of functions over all blocks and degenerate partners."""
        l_max = self.basis.size + 1 if self.on_nuclei else self.l_max
        blocks = [block for order in self.system.blocks(l_max) for block in order]
        return sum(self.block_size(block) * self.system.degeneracy(block) for block in blocks)

    @property
    def largest_block(self) -> int:
        return max(self.block_size(state.block) for state in self.states)

    @property
    def holds_the_states(self) -> bool:
        return all(state.rank < self.block_size(state.block) for state in self.states)

    def start(self) -> RadialMap:
        radii = [state.radius for state in self.states]
        return RadialMap.start(self.basis, min(radii), max(radii))

    def run(
        self, flow: Architecture, train: TrainingPlan, checkpoint: Checkpoint | None = None
    ) -> list[Solution]:
        """Trains and solves: under no map (for Dunning's sets), the best linear map, and a flow.

        Parameters
        ----------
        flow
            The form of the flow.
        train
            The optimiser and its steps, which the linear map and the flow share.
        checkpoint
            Where each training is saved, so that a repeated call goes on from there.
        """
        mapping, solutions = self.start(), []
        if self.basis.family == "dunning":
            solutions.append(self.solve(mapping, "identity"))
            if train.steps >= 10 * len(_SCALES):
                mapping = self._best_scale(mapping, train.states)
                train = replace(train, steps=train.steps - len(_SCALES))
        linear_only = flow.kind == "linear"
        steps = train.steps if linear_only else min(_LINEAR_STEPS, train.steps // 4)
        first = replace(train, steps=steps, optimizer="bfgs")
        mapping, history = self._train(mapping, first, checkpoint)
        solutions.append(self.solve(mapping, "linear", history))
        if train.steps and not linear_only:
            mapping = mapping.following(mapping.flow.grown(flow, train.seed))
            rest = replace(train, steps=train.steps - len(history.loss))
            mapping, history = self._train(mapping, rest, checkpoint)
            solutions.append(self.solve(mapping, "flow", history))
        return solutions

    def solve_on(self, grid: SpaceGrid, mapping: RadialMap, name: str) -> Solution:
        """The levels under `mapping` on one `grid`. `name` is the kind of map."""
        try:
            pairs = self.hamiltonian(grid).solve(mapping, loss_weights(self.states))
        except LinAlgError as error:
            raise RunError(
                f"The {name} coordinate of {self.basis.name} gives no levels: {error}. Use fewer "
                "functions, or another train.seed."
            ) from None
        energies = np.array([pairs[s.block].energies[s.rank] for s in self.states])
        return Solution(self, name, mapping, History(), np.nan, pairs, energies, 0 * energies)

    def solve(self, mapping: RadialMap, name: str, history: History | None = None) -> Solution:
        """The levels under `mapping`, on finer and finer grids until two agree.

        Training never saw these grids.
        """
        before = np.full(len(self.states), np.inf)
        for fineness in _FINAL_GRIDS:
            solution = self.solve_on(self.grid(fineness), mapping, name)
            moved, before = np.abs(solution.energies - before), solution.energies
            if np.all(moved < (1e-8 if self.on_nuclei else 1e-11) * (1 + np.abs(before))):
                break
        history = history or History()
        return solution._replace(history=history, fineness=fineness, quadrature_errors=moved)

    def _best_scale(self, mapping: RadialMap, states: int | None) -> RadialMap:
        """Gaussians are a geometric series, so the loss has several minima in their scale."""
        wanted = loss_weights(self.states[:states])
        loss = _Loss(self.hamiltonian(self.grid(0)), mapping, wanted)
        flows = [mapping.flow.moved(np.array([np.log(scale), 0.0])) for scale in _SCALES]
        return mapping.following(min(flows, key=loss.value))

    def _train(
        self, mapping: RadialMap, train: TrainingPlan, saved: Checkpoint | None
    ) -> tuple[RadialMap, History]:
        """A finished training leaves only its result in the checkpoint."""
        start, name = mapping.flow, "linear map" if mapping.flow.linear else "flow"
        saved = saved and saved.child(name)
        if saved and (found := saved.load()):
            return mapping.following(start.moved(found[0]["parameters"])), History(**found[1])
        states = self.states[: train.states]
        wanted = loss_weights(states)

        def stage(of: Calculation, steps: int) -> Stage:
            def loss(fineness: int) -> _Loss:
                return _Loss(of.hamiltonian(of.grid(fineness)), mapping, wanted)

            return Stage(self.basis.size, steps, loss)

        coarse = replace(self, l_max=min(self.l_max, _FIRST_L_MAX), states=states)
        staged = self.l_max > coarse.l_max and coarse.holds_the_states
        staged &= not (self.on_nuclei or self.system.spherical or start.linear)
        early = 2 * train.steps // 3 if staged else 0
        stages = [stage(coarse, early), stage(self, train.steps - early)]
        progress, title = saved and saved.child("training"), f"{self.basis.family}: {name}"
        flow, history = train_flow(start, stages, train, progress, title)
        if saved and progress:
            saved.save({"parameters": flow.parameters}, asdict(history))
            progress.clear()
        return mapping.following(flow), history


@dataclass(frozen=True)
class _Loss:
    hamiltonian: Hamiltonian
    mapping: RadialMap
    wanted: Wanted

    def value(self, flow: Flow) -> float:
        try:
            with np.errstate(all="ignore"):
                pairs = self.hamiltonian.solve(self.mapping.following(flow), self.wanted)
        except LinAlgError:
            return np.inf
        return float(sum(self.wanted[block] @ pairs[block].energies for block in pairs))

    def value_and_gradient(self, flow: Flow) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                return self.hamiltonian.loss_and_gradient(self.mapping.following(flow), self.wanted)
        except LinAlgError:
            return np.inf, np.zeros_like(flow.parameters)
