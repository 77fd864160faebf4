"""Grid stores from Python: writing one, solving it, and using the wavefunctions that it gives."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfgrid.api.arguments import Cluster, Where, executor_of, free_path, recipe_keywords, recipe_of
from nfgrid.api.flows import TrainedFlow
from nfgrid.api.hamiltonian import Hamiltonian, Solver
from nfgrid.store import reading
from nfgrid.store.grid import GridStore
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.transfer import write_grid
from nfgrid.workflow.wavefunctions import evaluate, expect


@recipe_keywords
def transfer(
    flow: TrainedFlow,
    path: Where,
    *,
    pmax: int,
    kind: Literal["auto", "product", "pruned", "smolyak"] | None = None,
    extra_points: int | None = None,
    prune: float | None = None,
    chunk: int | None = None,
    overwrite: bool = False,
    client: Cluster = None,
) -> Path:
    """Carries a flow to a larger basis, and writes the Hamiltonian on its grid to a store.

    Anyone can solve that store, without the surface, in any basis up to `pmax`.

    Parameters
    ----------
    flow
        From `train`.
    path
        The new store's folder.
    pmax
        The largest basis, which keeps the products with Σ weight·n ≤ `pmax`.
    kind
        The quadrature: a full product of Gauss rules, a pruned one, or a sparse grid.
    extra_points
        Quadrature points beyond the number of functions, on each axis.
    prune
        The threshold below which a pruned grid drops a point.
    chunk
        The number of points in one chunk of the store.
    overwrite
        Whether to replace a store that is there.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Returns
    -------
    Path
        The store's absolute path.

    Examples
    --------
    >>> grid = nfgrid.transfer(flow, "h2s.zarr", pmax=14)
    """
    given, setup = dict(locals()), flow.problem._setup
    given["states"] = setup.problem.states
    setup = replace(setup, recipe=recipe_of("transfer", setup.recipe, given, "grid", "solve"))
    place, problem, grid = free_path(path, overwrite), setup.problem, setup.recipe.grid
    with executor_of(client) as executor:
        setup.solving_needs(int(pmax), executor.capacity).require(place.parent)
        basis = problem.basis(int(pmax))
        return write_grid(place, problem, flow._flow, basis, grid, setup.provenance(""), executor)


def solve_grid(
    grid: Where,
    *,
    pmax: int | None = None,
    states: int | None = None,
    solver: Solver = "auto",
    client: Cluster = None,
) -> xr.Dataset:
    """The lowest levels of a grid store, with their estimated errors, labels and eigenvectors.

    Parameters
    ----------
    grid
        The store's folder, zip file or URL.
    pmax
        The basis; by default the store's own, which is the largest that it serves.
    states
        How many levels; by default as many as the store was made for.
    solver
        The eigensolver.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Returns
    -------
    xarray.Dataset
        The variables of the group `levels` of a results store, along `state`, in cm⁻¹.

    Examples
    --------
    >>> levels = nfgrid.solve_grid(grid)
    >>> levels["label"].values[:2].tolist()
    ['0 0 0', '0 0 1']
    """
    keys, store = recipe_of("solve_grid", None, locals(), "solve").solve, GridStore(grid)
    bases, states = keys.pmax, keys.states or store.states
    with executor_of(client) as executor:
        return solve_store(store, bases, states, keys.solver, executor)[0]


def _solved(grid: Where | Hamiltonian, levels: xr.Dataset | Where) -> tuple[GridStore, xr.Dataset]:
    store = grid._grid if isinstance(grid, Hamiltonian) else GridStore(grid)
    if isinstance(levels, xr.Dataset):
        return store, levels
    return store, reading.open_store(levels, "results").dataset("levels")


def wavefunctions(
    grid: Where | Hamiltonian, levels: xr.Dataset | Where, geometries: ArrayLike
) -> xr.DataArray:
    """The values of the states' wavefunctions at given geometries.

    Each ψ is real, of arbitrary sign, and 0 outside the coordinates' intervals. It is normalised so
    that ∫ ψ² dr₁ … dr_d = 1. So ψ² is the probability density of the coordinates, with factors such
    as r² sin θ already in it, and it vanishes at a straight angle.

    Parameters
    ----------
    grid
        The grid store or the `Hamiltonian` that gave the levels.
    levels
        Those levels, any selection of them, or the path of their run's `results.zarr`.
    geometries
        The coordinates that move, of the shape (points, d), in Å and radians.

    Returns
    -------
    xarray.DataArray
        ψ, with the dimensions `point` and `state`.

    Examples
    --------
    >>> nfgrid.wavefunctions(grid, levels, [[1.34, 1.34, np.radians(92)]]).shape
    (1, 5)
    """
    return evaluate(*_solved(grid, levels), geometries)


def expectations(
    grid: Where | Hamiltonian,
    levels: xr.Dataset | Where,
    function: Callable[[np.ndarray], ArrayLike],
    *,
    internal: bool = False,
) -> xr.DataArray:
    """Each state's mean value ⟨ψ|f|ψ⟩ of a function of the geometry.

    It is integrated on the grid of the levels, so the function should be smooth. The result has no
    error estimate: compare two values of `pmax`.

    Parameters
    ----------
    grid
        The grid store or the `Hamiltonian` that gave the levels.
    levels
        Those levels, any selection of them, or the path of their run's `results.zarr`.
    function
        From positions (points, atoms, 3) in Å to values (points,). It must not depend on where the
        molecule lies or how it is turned, but it need not have the molecule's symmetry.
    internal
        If true, `function` takes the coordinates that move, (points, d), in Å and radians.

    Returns
    -------
    xarray.DataArray
        The mean for each `state`.

    Examples
    --------
    >>> bond = nfgrid.expectations(grid, levels, lambda r: r[:, 0], internal=True)
    >>> round(bond.values[0].item(), 2)
    1.35
    """
    with executor_of(None) as executor:
        return expect(*_solved(grid, levels), function, internal, executor)


def open_store(source: Where) -> xr.DataTree:
    """Opens any of nfgrid's stores, lazily. Every chunk is checked as it is read.

    Parameters
    ----------
    source
        The store's folder, zip file or URL.

    Returns
    -------
    xarray.DataTree
        One group for each part of the store.

    Examples
    --------
    >>> nfgrid.open_store(grid)["molecule/atom"].values.tolist()
    ['S', 'H', 'H']
    """
    return reading.open_store(source).tree()
