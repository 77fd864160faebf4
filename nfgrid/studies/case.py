"""One molecule of a study, and the work that studies are made of. Each piece is checkpointed."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from nfgrid.analysis.cuts import contracted
from nfgrid.flow.iresnet import Flow
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.runtime.local import LocalExecutor
from nfgrid.settings.study import StudySettings
from nfgrid.settings.vibrational import FlowSettings, GridSettings, SolveSettings, TrainSettings
from nfgrid.solve.spectrum import Spectrum, spectra
from nfgrid.store.grid import GridStore
from nfgrid.store.schema import Provenance
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.training.orientation import oriented
from nfgrid.training.plan import TrainingPlan
from nfgrid.training.schedule import LINEAR_STEPS, Trained, reoptimized, train
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.rules import solving_rules
from nfgrid.workflow.transfer import write_grid

Item = TypeVar("Item")
Result = TypeVar("Result")

_KEPT = ("energy", "excitation", "error", "label", "weight", "unique", "symmetry", "well")


@dataclass(frozen=True, eq=False)
class Case:
    """A problem and its tables, with every basis and number of states filled in.

    `scratch` is a folder for the reference's grid, and `start` a saved flow to train from.
    """

    name: str
    problem: PreparedMolecule
    study: StudySettings
    flow: FlowSettings
    train: TrainSettings
    grid: GridSettings
    solve: SolveSettings
    start: Flow | None
    checkpoint: Checkpoint
    scratch: Path
    executor: Executor | None

    @property
    def pmax(self) -> int:
        """The basis of the first training."""
        assert self.train.pmax is not None
        return self.train.pmax

    @property
    def bases(self) -> tuple[int, ...]:
        return self.study.pmax or (self.pmax,)

    @property
    def reference_pmax(self) -> int:
        assert self.solve.pmax
        return self.solve.pmax[-1]

    @property
    def states(self) -> int:
        assert self.solve.states
        return self.solve.states

    @property
    def primer(self) -> tuple[PreparedMolecule, TrainingPlan] | None:
        if (primer := self.study.primer) is None:
            return None
        update = {"pmax": primer.pmax, "steps": primer.steps, "stages": ()}
        return replace(self.problem, weights=primer.polyad), self.train.model_copy(
            update=update
        ).plan

    @property
    def _executor(self) -> Executor:
        assert self.executor is not None
        return self.executor

    def size(self, pmax: int) -> int:
        return self.problem.basis(pmax).polyad.size

    def each(
        self, work: Callable[["Case", Item], Result], items: Sequence[Item]
    ) -> dict[Item, Result]:
        """`work(case, item)` of each item, as tasks side by side. The largest item starts first."""
        if len(items) == 1:
            return {items[0]: work(self, items[0])}
        alone = partial(_alone, work, replace(self, executor=None), self._executor.device)
        with task(f"{self.name}: independent trainings", len(items)) as bar:
            found = self._executor.map([("training", alone)], items[::-1], lambda *_: bar.advance())
        return dict(zip(items, found[::-1], strict=True))

    def trained(self) -> Trained:
        checkpoint = self.checkpoint.child(
            f"train {self.flow.blocks} blocks {self.train.states} states"
        )
        run = partial(train, architecture=self.flow.architecture, executor=self._executor)
        if (primer := self.primer) is None:
            return run(
                self.problem, settings=self.train.plan, checkpoint=checkpoint, start=self.start
            )
        problem, settings = primer
        first = run(
            problem, settings=settings, checkpoint=checkpoint.child("primer"), start=self.start
        )
        then = run(self.problem, settings=self.train.plan, checkpoint=checkpoint, start=first.flow)
        return replace(then, linear=first.linear)

    def optimised(self, flow: Flow, pmax: int, steps: int) -> Flow:
        checkpoint = self.checkpoint.child(f"optimise {flow.fingerprint[:16]} {pmax} {steps}")
        found = reoptimized(
            self.problem, flow, self.train.plan, pmax, steps, self._executor, checkpoint
        )
        return oriented(self.problem, found)

    def flow_for(self, first: Trained, pmax: int) -> Flow:
        """The first flow, trained on in another basis. Smaller ones are cheap, and get more."""
        steps = self.train.steps if pmax < self.pmax else self.solve.reoptimize_steps
        return self.optimised(first.flow, pmax, steps) if pmax != self.pmax else first.flow

    def linear_for(self, first: Trained, pmax: int) -> Flow:
        """The plain coordinates: a linear map, optimised in every basis in which the flow is."""
        return self.optimised(first.linear, pmax, LINEAR_STEPS)

    def spectra(self, flow: Flow, bases: Sequence[int], contract: bool) -> dict[int, Spectrum]:
        """The levels and vectors in each basis, on a grid that training never saw."""
        problem, basis = self.problem, self.problem.basis(max(bases))
        basis = contracted(problem, flow, basis) if contract else basis
        grid = solving_rules(len(problem.weights), self.grid)[0](basis)
        loss = VariationalLoss(problem.model, basis, grid, Target("sum", 1), self._executor)
        name = f"solve {flow.fingerprint[:16]} {max(bases)} {contract}"
        checkpoint = self.checkpoint.child(name)
        return spectra(loss.operator(flow), bases, self.states, self.solve.solver, checkpoint)

    def energies(
        self, flow: Flow, bases: Sequence[int], contract: bool = False
    ) -> dict[int, np.ndarray]:
        """On the surface's own zero."""
        found = self.spectra(flow, bases, contract or self.problem.contracted)
        return {pmax: self.problem.energy_limits.floor + s.energies for pmax, s in found.items()}

    def reference(self, flow: Flow) -> xr.Dataset:
        """The levels that errors are measured against, with their own estimated `error`."""
        if self.study.refine is not None:
            flow = self.optimised(flow, self.study.refine, self.solve.reoptimize_steps)
        pmax, executor = self.reference_pmax, self._executor
        checkpoint = self.checkpoint.child(f"reference {flow.fingerprint[:16]}")
        path, basis = self.scratch / "reference.zarr", self.problem.basis(pmax)
        self.scratch.mkdir(exist_ok=True)
        write_grid(path, self.problem, flow, basis, self.grid, Provenance({}, "", []), executor)
        levels, _ = solve_store(
            GridStore(path), [pmax], self.states, self.solve.solver, executor, checkpoint
        )
        shutil.rmtree(self.scratch)
        return levels[[name for name in _KEPT if name in levels]]


def _alone(work: Callable[[Case, Item], Result], case: Case, device: str, item: Item) -> Result:
    return work(replace(case, executor=LocalExecutor(1, device)), item)
