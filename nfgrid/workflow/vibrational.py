"""A vibrational run: train, write the grid, solve, compare. Each stage resumes where it stopped."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from nfgrid.basis.polyad import Basis
from nfgrid.errors import SolveError
from nfgrid.files.atomic import remove
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Executor
from nfgrid.runtime.beside import beside
from nfgrid.runtime.folder import RunFolder
from nfgrid.settings.vibrational import GridSettings
from nfgrid.solve.spectrum import spectra
from nfgrid.store.grid import GridStore
from nfgrid.training.schedule import LINEAR_STEPS, Trained, reoptimized, train
from nfgrid.workflow.levels import convergence_dataset, own_curve, solve_store
from nfgrid.workflow.needs import fits
from nfgrid.workflow.rules import GridPlan
from nfgrid.workflow.saved import history_dataset, write_flow
from nfgrid.workflow.selected.expanding import selection_of
from nfgrid.workflow.setup import Setup
from nfgrid.workflow.tolerance import refined, warn_of_shortfall
from nfgrid.workflow.transfer import write_grid

_log = logging.getLogger("nfgrid")


@dataclass(frozen=True, eq=False)
class VibrationalRun:
    setup: Setup
    folder: RunFolder
    executor: Executor

    def run(self) -> tuple[Trained, GridStore, xr.Dataset, xr.Dataset]:
        """The flow, the grid store, its levels, and the curves of all the maps."""
        early: list[Future[xr.Dataset]] = []
        with ExitStack() as stack:

            def compare(linear: Flow) -> None:
                if bases := self._early_bases():
                    start = stack.enter_context(beside(self.executor.slots))
                    early.append(
                        start(lambda on: replace(self, executor=on)._linear(linear, bases))
                    )

            trained = self.train(compare)
            store, levels, curve = self.solve(trained.flow)
            curves, bases = [curve, *(one.result() for one in early)], curve["pmax"].values.tolist()
        if self.setup.recipe.solve.compare_linear and not trained.flow.linear and not early:
            curves.append(self._linear(trained.linear, bases))
        return trained, store, levels, joined([*curves, *self._reoptimized(trained.flow, bases)])

    def _early_bases(self) -> list[int]:
        """Those of the linear map's curve, if it can be made while the flow still trains."""
        solve, on = self.setup.recipe.solve, self.executor
        if not solve.compare_linear or solve.tolerance or not solve.pmax:
            return []
        needs = self.setup.solving_needs(solve.pmax[-1], on.capacity)
        twice = replace(needs, memory=2 * needs.memory, disk=2 * needs.disk)
        spare = on.in_process and on.slots > 1 and on.device == "cpu"
        return (
            list(solve.pmax)
            if spare and fits(lambda: twice.require(self.folder.path), True)
            else []
        )

    def train(self, on_linear: Callable[[Flow], object] | None = None) -> Trained:
        setup, recipe, checkpoint = self.setup, self.setup.recipe, self.folder.checkpoint("train")
        trained = train(
            setup.problem,
            recipe.flow.architecture,
            recipe.training_plan,
            self.executor,
            checkpoint,
            setup.saved,
            on_linear,
        )
        history = history_dataset(trained.history)
        provenance = setup.provenance(trained.flow.fingerprint)
        write_flow(
            self.folder.output("flow.zarr"), setup.problem, trained.flow, history, provenance
        )
        return trained

    def _store(
        self, name: str, flow: Flow, basis: Basis | GridPlan, grid: GridSettings
    ) -> GridStore:
        problem, provenance = self.setup.problem, self.setup.provenance(self.folder.fingerprint)
        path, extra = self.folder.output(name), name != "grid.zarr"
        return GridStore(
            write_grid(path, problem, flow, basis, grid, provenance, self.executor, extra)
        )

    def solve(self, flow: Flow) -> tuple[GridStore, xr.Dataset, xr.Dataset]:
        """The grid store, its levels, and their curve over the bases."""
        store, levels, curve = (self._selected if self.setup.recipe.selects else self._polyads)(
            flow
        )
        warn_of_shortfall(levels, self.setup.recipe.solve)
        return store, levels, curve

    def _selected(self, flow: Flow) -> tuple[GridStore, xr.Dataset, xr.Dataset]:
        setup, recipe, room = self.setup, self.setup.recipe, self.executor.capacity
        store, levels, _ = selection_of(setup.problem)(
            setup.problem,
            flow,
            recipe.solve,
            recipe.grid,
            self.executor,
            lambda plan: self._store("grid.zarr", flow, plan, recipe.grid),
            lambda plan: (setup.planned_needs(plan, room), self.folder.path),
            self.folder.checkpoint("selection"),
        ).run()
        return store, levels, own_curve(store, levels)

    def _polyad(
        self, flow: Flow, bases: list[int], grid: GridSettings
    ) -> tuple[GridStore, xr.Dataset, xr.Dataset]:
        solve = self.setup.recipe.solve
        assert solve.states
        store = self._store("grid.zarr", flow, self.setup.problem.basis(bases[-1]), grid)
        checkpoint = self.folder.checkpoint(store.store.provenance.fingerprint)
        return store, *solve_store(
            store, bases, solve.states, solve.solver, self.executor, checkpoint
        )

    def _polyads(self, flow: Flow) -> tuple[GridStore, xr.Dataset, xr.Dataset]:
        """With a tolerance, the basis and the grid grow until every level meets it."""
        solve, grid = self.setup.recipe.solve, self.setup.recipe.grid
        assert solve.pmax and solve.states
        bases, rounds = list(solve.pmax), self.folder.checkpoint("rounds")
        if saved := rounds.load():
            bases, grid = saved[1]["bases"], GridSettings.model_validate(saved[1]["grid"])
        before: tuple[list[int], GridSettings] | None = None
        while True:
            try:
                store, levels, curve = self._polyad(flow, bases, grid)
            except SolveError as failure:
                if before is None:
                    raise
                _log.warning("%s The levels are those of the basis before.", failure)
                return self._polyad(flow, *before)
            before = bases, grid
            following = refined(levels, store.basis.polyad, grid, self.setup.recipe.grid, solve)
            if following is not None and not self._fits(following[0]):
                following = None
            if following is None:
                return store, levels, curve
            bases, grid = sorted({*bases, following[0]}), following[1]
            worst = levels["error"].values.max()
            _log.info("The largest error is %.2g cm⁻¹, so P = %d is next.", worst, bases[-1])
            rounds.save({}, {"bases": bases, "grid": grid.model_dump(mode="json")})

    def _fits(self, pmax: int) -> bool:
        room, path = self.executor.capacity, self.folder.path
        return fits(lambda: self.setup.solving_needs(pmax, room).require(path))

    def _improved(self, name: str, flow: Flow, pmax: int, steps: int) -> Flow:
        problem, settings = self.setup.problem, self.setup.recipe.train.plan
        checkpoint = self.folder.checkpoint(f"{name} {pmax}")
        return reoptimized(problem, flow, settings, pmax, steps, self.executor, checkpoint)

    def _curve(self, name: str, flow: Flow, bases: list[int]) -> xr.Dataset:
        """The levels of another map, through a grid store that is then thrown away."""
        problem, recipe = self.setup.problem, self.setup.recipe
        checkpoint = self.folder.checkpoint(f"curve {name} {bases}")
        if saved := checkpoint.load():
            energies = {int(pmax): values for pmax, values in saved[0].items()}
        else:
            store = self._store("comparison.zarr", flow, problem.basis(bases[-1]), recipe.grid)
            states, operator = recipe.solve.states or 0, store.operator(self.executor)
            found = spectra(operator, bases, states, recipe.solve.solver)
            energies = {pmax: problem.energy_limits.floor + found[pmax].energies for pmax in bases}
            checkpoint.save({str(pmax): values for pmax, values in energies.items()}, {})
        remove(self.folder.output("comparison.zarr"))
        return convergence_dataset(name, problem.basis(bases[-1]).polyad, energies)

    def _linear(self, linear: Flow, bases: list[int]) -> xr.Dataset:
        """After training, the linear map needs only to follow from the first stage to the last."""
        train = self.setup.recipe.train
        steps = LINEAR_STEPS // 2 if train.steps and not self.setup.saved else LINEAR_STEPS
        return self._curve(
            "linear", self._improved("linear", linear, train.pmax or 0, steps), bases
        )

    def _reoptimized(self, flow: Flow, bases: list[int]) -> list[xr.Dataset]:
        solve, curves = self.setup.recipe.solve, []
        for pmax in bases if solve.reoptimize else ():
            flow = self._improved("reoptimized", flow, pmax, solve.reoptimize_steps)
            curves.append(self._curve("reoptimized", flow, [pmax]))
        return curves


def joined(curves: list[xr.Dataset]) -> xr.Dataset:
    return xr.concat(curves, "solve", join="outer", fill_value=np.nan)
