"""What a saved H₂S flow saves for D₂S, frozen and as the start of training.

    python benchmarks/isotopologue.py

Both are the recipe `h2s`. Every loss is the sum of D₂S's lowest levels in the training basis, and
is shown as their mean distance from those of a large basis.
"""

import tempfile
from pathlib import Path

import numpy as np

from nfgrid.recipe.loading import load_job
from nfgrid.runtime.local import LocalExecutor
from nfgrid.store.grid import GridStore
from nfgrid.training.schedule import train, variational_loss
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.saved import history_dataset, write_flow
from nfgrid.workflow.setup import set_up
from nfgrid.workflow.transfer import write_grid

D2S = 'molecule.atoms=["S","D","D"]'
CARRIED, CONVERGED = 20, 32
MARKS = (10, 20, 50, 100, 200, 400)


def trained(executor, *keys):
    setup = set_up((job := load_job("h2s", keys)).recipe, job.base)
    recipe = setup.recipe
    return setup, train(
        setup.problem, recipe.flow.architecture, recipe.train.plan, executor, start=setup.saved
    )


def mean_level(setup, flow, pmax, path, executor):
    problem, recipe = setup.problem, setup.recipe
    write_grid(
        path, problem, flow, problem.basis(pmax), recipe.grid, setup.provenance(""), executor
    )
    levels = solve_store(GridStore(path), [pmax], recipe.solve.states, "auto", executor)[0]
    return float(levels["energy"].mean()) - problem.energy_limits.floor


def main(folder):
    executor, saved, grid = LocalExecutor(), folder / "flow.zarr", folder / "grid.zarr"
    setup, h2s = trained(executor)
    write_flow(saved, setup.problem, h2s.flow, history_dataset(h2s.history), setup.provenance(""))
    runs = {
        "from scratch": trained(executor, D2S),
        "H₂S's, as a start": trained(executor, D2S, f"flow.source={saved}"),
        "H₂S's, frozen": trained(executor, D2S, f"flow.source={saved}", "train.steps=0"),
    }
    setup, scratch = runs["from scratch"]
    limit = mean_level(setup, scratch.flow, CONVERGED, grid, executor)
    settings, curves = setup.recipe.train, {}
    print(f"Mean error of {settings.states} levels of D₂S in cm⁻¹, against P = {CONVERGED}")
    for name, (setup, run) in runs.items():
        loss = variational_loss(setup.problem, settings.plan, settings.pmax, executor, 1).value(
            run.flow
        )
        carried = mean_level(setup, run.flow, CARRIED, grid, executor) - limit
        history = run.history
        in_last_basis = np.where(np.equal(history.pmax, settings.pmax), history.loss, np.inf)
        curve = np.minimum.accumulate(in_last_basis if history.loss else [loss])
        curves[name] = curve / settings.states - limit
        print(
            f"{name}: {len(history.loss)} evaluations; {loss / settings.states - limit:.2f} at "
            f"P = {settings.pmax}, {carried:.4f} at P = {CARRIED}"
        )
    for name in ("from scratch", "H₂S's, as a start"):
        marks = ", ".join(f"{n}: {curves[name][:n][-1]:.2f}" for n in MARKS)
        print(f"{name}, after so many evaluations: {marks}")

    def needs(name, error):
        reached = np.flatnonzero(curves[name] <= error)
        return f"{reached[0] + 1} evaluations" if len(reached) else "more than all its evaluations"

    frozen, end = curves["H₂S's, frozen"][0], curves["from scratch"][-1]
    start = needs("H₂S's, as a start", end)
    print(f"To match the frozen flow, training from scratch needs {needs('from scratch', frozen)}.")
    print(f"To match the end of training from scratch, the saved start needs {start}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch_folder:
        main(Path(scratch_folder))
