"""The Python API: the steps of a recipe, one function each. Keyword names are the recipe's keys."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from nfgrid.errors import InputError
from nfgrid.flow.iresnet import Flow
from nfgrid.recipe.loading import job_fingerprint, job_inputs, load_job
from nfgrid.recipe.pipeline import run_job
from nfgrid.runtime.connect import as_executor
from nfgrid.runtime.folder import RunFolder
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.validation import validate
from nfgrid.store.grid import GridStore
from nfgrid.store.reading import open_store as _open_store
from nfgrid.training import schedule
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.prepare import prepare as prepare_molecule
from nfgrid.workflow.saved import adopt_saved_flow, history_dataset, write_flow
from nfgrid.workflow.setup import STATES, Setup, describe
from nfgrid.workflow.transfer import write_grid
from nfgrid.workflow.wavefunctions import evaluate, expect

if TYPE_CHECKING:
    from distributed import Client

Where = str | Path


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, and paths, as a recipe file would give them."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _recipe(caller: str, base: Recipe | None, **tables: Mapping[str, Any]) -> Recipe:
    """`base` with these tables in place of its own, checked as a recipe file is."""
    given = {
        name: {key: _plain(value) for key, value in table.items() if value is not None}
        for name, table in tables.items()
    }
    kept = base.model_dump(exclude_unset=True) if base else {}
    return validate(kept | given, lambda _: f"nfgrid.{caller}")


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A molecule on its surface, from `prepare`. Printing it shows every choice that was made."""

    _setup: Setup

    def __repr__(self) -> str:
        return "\n".join(describe(self._setup.problem))


@dataclass(frozen=True, eq=False)
class TrainedFlow:
    """Learned coordinates, from `train`. `history` has the loss at each step."""

    history: xr.Dataset
    _setup: Setup
    _flow: Flow

    def save(self, path: Where, overwrite: bool = False) -> Path:
        """Writes a flow store, for `train(..., source=path)` or a recipe's `flow.source`."""
        provenance = self._setup.provenance(self._flow.fingerprint)
        place = _free(path, overwrite)
        return write_flow(place, self._setup.problem, self._flow, self.history, provenance)


def _free(path: Where, overwrite: bool) -> Path:
    path = Path(path).absolute()
    if path.exists():
        if not overwrite:
            raise InputError(f"{path} exists. Choose another path, or pass overwrite=True.")
        _open_store(path)  # only a store of ours is ever replaced
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def prepare(
    *,
    potential: str | Callable[..., Any],
    states: int = STATES,
    polyad: Sequence[int] | None = None,
    families: Sequence[str] | None = None,
    contracted: bool = False,
    **molecule: Any,
) -> Problem:
    """Finds the minimum and all else that the lowest `states` need.

    `potential` is a shipped surface's name, "file.py:function", a function or an ASE calculator.
    The other keywords are the keys of a recipe's [molecule] and [basis].
    """
    named = isinstance(potential, str)
    name = potential if named else getattr(potential, "__name__", type(potential).__name__)
    recipe = _recipe(
        "prepare",
        None,
        molecule={**molecule, "potential": name},
        basis={"polyad": polyad, "families": families, "contracted": contracted},
        solve={"states": states},
    )
    assert recipe.molecule is not None
    function = None if named else potential
    problem = prepare_molecule(recipe.molecule, recipe.basis, int(states), Path.cwd(), function)
    return Problem(Setup(recipe, problem, None))


def train(problem: Problem, *, client: "Client | None" = None, **keys: Any) -> TrainedFlow:
    """Trains a flow. The keywords are the keys of a recipe's [train] and [flow]."""
    of_flow = {key: keys.pop(key) for key in list(keys) if key in Recipe().flow.model_dump()}
    recipe = _recipe("train", problem._setup.recipe, train=keys, flow=of_flow)
    inner, start = problem._setup.problem, None
    if recipe.flow.source is not None:
        inner, start = adopt_saved_flow(inner, recipe.flow.source)
    trained = schedule.train(
        inner, recipe.flow.architecture, recipe.train.plan, as_executor(client), start=start
    )
    return TrainedFlow(history_dataset(trained.history), Setup(recipe, inner, None), trained.flow)


def transfer(
    flow: TrainedFlow,
    path: Where,
    *,
    pmax: int,
    overwrite: bool = False,
    client: "Client | None" = None,
    **grid: Any,
) -> Path:
    """Writes the grid store of a frozen flow. The other keywords are the keys of [grid]."""
    problem, executor = flow._setup.problem, as_executor(client)
    solving = {"pmax": pmax, "states": problem.states}
    setup = Setup(_recipe("transfer", flow._setup.recipe, grid=grid, solve=solving), problem, None)
    place = _free(path, overwrite)
    setup.solving_needs(int(pmax), executor.capacity).require(place.parent)
    basis = problem.basis(int(pmax))
    return write_grid(
        place, problem, flow._flow, basis, setup.recipe.grid, setup.provenance(""), executor
    )


def solve_grid(
    grid: Where,
    *,
    pmax: int | None = None,
    states: int | None = None,
    solver: str = "auto",
    client: "Client | None" = None,
) -> xr.Dataset:
    """The levels of a grid store (a path or URL), by default in its largest basis."""
    keys = _recipe(
        "solve_grid", None, solve={"pmax": pmax, "states": states, "solver": solver}
    ).solve
    store = GridStore(grid)
    bases, states = keys.pmax or [store.basis.polyad.pmax], keys.states or store.states
    return solve_store(store, bases, states, keys.solver, as_executor(client))[0]


def _levels(levels: xr.Dataset | Where) -> xr.Dataset:
    if isinstance(levels, xr.Dataset):
        return levels
    return _open_store(levels, "results").dataset("levels")


def wavefunctions(grid: Where, levels: xr.Dataset | Where, geometries: Any) -> xr.DataArray:
    """ψ (point, state) at internal coordinates (points, d), in Å and radians.

    `levels` comes from `solve_grid` on that grid store, or is the results store of its run. Each ψ
    is normalised in the plain measure dr₁ … dr_d, with no factor such as r² sin θ.
    """
    return evaluate(GridStore(grid), _levels(levels), geometries)


def expectations(
    grid: Where, levels: xr.Dataset | Where, function: Callable[..., Any], *, internal: bool = False
) -> xr.DataArray:
    """Each state's mean of a function of geometry, which returns (points,).

    It takes positions (points, atoms, 3) in Å, in any orientation, or with `internal` the internal
    coordinates (points, d), in Å and radians.
    """
    return expect(GridStore(grid), _levels(levels), function, internal, as_executor(None))


def run(
    source: Where,
    out: Where | None = None,
    *,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    client: "Client | None" = None,
) -> Path:
    """Does what `nfgrid run` does, with "KEY=VALUE" overrides, and returns the run's folder."""
    job = load_job(source, overrides)
    path = Path(out or Path("runs", job.name))
    with RunFolder(path, job_fingerprint(job), overwrite, job_inputs(job)) as folder:
        run_job(job, folder, as_executor(client))
    return path


def open_store(source: Where) -> xr.DataTree:
    """Any store, from a path, a zip file or a URL. Every chunk is checked as it is read."""
    return _open_store(source).tree()
