"""One molecule of a study, and the trainings and solves that studies are made of.

Each is a call of the public API. All are checkpointed, so an interrupted study resumes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from nfgrid import Hamiltonian, Problem, TrainedFlow, train

if TYPE_CHECKING:
    from nfgrid.settings.study import StudySettings
    from nfgrid.settings.vibrational import SolveSettings

Item = TypeVar("Item")
Result = TypeVar("Result")

_LINEAR = {"steps": 20, "optimizer": "bfgs", "alternate": False}


@dataclass(frozen=True, eq=False)
class Case:
    """One molecule of a study, with every basis and number of states filled in.

    Attributes
    ----------
    name, problem
        The molecule's name in tables, and what `prepare` found for it.
    study, solve
        Those tables of its recipe.
    training, grid
        The keywords of `train` and of `Hamiltonian`.
    checkpoint, client
        Passed on to every call of the API.
    side_by_side
        Runs `work(case, item)` for several items at once.
    """

    name: str
    problem: Problem
    study: "StudySettings"
    solve: "SolveSettings"
    training: Mapping[str, Any]
    grid: Mapping[str, Any]
    checkpoint: Any
    client: Any
    side_by_side: Callable[["Case", Callable[["Case", Any], Any], Sequence[Any]], list[Any]]

    @property
    def pmax(self) -> int:
        """The basis of the first training."""
        return self.training["pmax"]

    @property
    def bases(self) -> tuple[int, ...]:
        """The bases that the study compares."""
        return self.study.pmax or (self.pmax,)

    @property
    def reference_pmax(self) -> int:
        """The basis of the levels that errors are measured against."""
        assert self.solve.pmax
        return self.solve.pmax[-1]

    @property
    def states(self) -> int:
        assert self.solve.states
        return self.solve.states

    def size(self, pmax: int) -> int:
        """The number of functions in the basis `pmax`."""
        return self.problem.basis(pmax).polyad.size

    def each(
        self, work: Callable[["Case", Item], Result], items: Sequence[Item]
    ) -> dict[Item, Result]:
        """Calls `work(case, item)` for all the items at once, and gives the results by item."""
        if len(items) == 1:
            return {items[0]: work(self, items[0])}
        return dict(zip(items, self.side_by_side(self, work, items), strict=True))

    def _train(self, problem: Problem, **changes: Any) -> TrainedFlow:
        keywords = {**self.training, **changes}
        return train(problem, checkpoint=self.checkpoint, client=self.client, **keywords)

    def trained(self, **changes: Any) -> TrainedFlow:
        """The recipe's training. It starts from that of `study.primer`, if there is one."""
        if primer := self.study.primer:
            keys = {"pmax": primer.pmax, "steps": primer.steps, "stages": ()}
            problem = self.problem.with_polyad(primer.polyad)
            changes["source"] = self._train(problem, **keys, **changes)
        return self._train(self.problem, **changes)

    def optimised(self, flow: TrainedFlow, pmax: int, **changes: Any) -> TrainedFlow:
        """A flow trained further in one basis, by default for `solve.reoptimize_steps`."""
        states = min(self.training["states"], self.size(pmax))
        keys = {"states": states, "steps": self.solve.reoptimize_steps} | changes
        return self._train(self.problem, source=flow, pmax=pmax, **keys)

    def flow_for(self, first: TrainedFlow, pmax: int) -> TrainedFlow:
        """The flow for the basis `pmax`: the `first` flow, trained further there.

        A basis smaller than the first's is cheap, and gets more steps.
        """
        if pmax < self.pmax:
            return self.optimised(first, pmax, steps=self.training["steps"])
        return self.optimised(first, pmax) if pmax > self.pmax else first

    def linear_for(self, first: TrainedFlow, pmax: int) -> TrainedFlow:
        """The plain coordinates, shifted and scaled to suit one basis."""
        return self.optimised(first.linear_map, pmax, **_LINEAR)

    def hamiltonian(
        self, flow: TrainedFlow, pmax: int, contracted: bool | None = None
    ) -> Hamiltonian:
        """The Hamiltonian in one basis, on a grid that training never saw."""
        return Hamiltonian(flow, pmax=pmax, contracted=contracted, client=self.client, **self.grid)

    def eigenstates(self, hamiltonian: Hamiltonian) -> xr.Dataset:
        """The recipe's number of lowest states, from its solver."""
        solver = self.solve.solver
        return hamiltonian.eigenstates(self.states, solver=solver, checkpoint=self.checkpoint)

    def energies(self, flow: TrainedFlow, pmax: int, contracted: bool | None = None) -> np.ndarray:
        """The levels in one basis, on the surface's own zero."""
        return self.eigenstates(self.hamiltonian(flow, pmax, contracted))["energy"].values

    def reference(self, flow: TrainedFlow) -> xr.Dataset:
        """The levels that errors are measured against, with their own estimated `error`."""
        if self.study.refine is not None:
            flow = self.optimised(flow, self.study.refine)
        largest, solver = self.hamiltonian(flow, self.reference_pmax), self.solve.solver
        levels = largest.levels(self.states, solver=solver, checkpoint=self.checkpoint)
        return levels.drop_vars(["vectors", "runner_up", "runner_up_weight"], errors="ignore")
