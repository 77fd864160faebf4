"""The Hamiltonian in a trained flow's coordinates, and its levels, with nothing written to disk."""

import contextlib
import copy
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from nfgrid.analysis.assignment import project
from nfgrid.analysis.cuts import contracted as contract
from nfgrid.analysis.cuts import widened
from nfgrid.analysis.wells import basins_of
from nfgrid.api.arguments import (
    Cluster,
    Where,
    checkpoint_of,
    executor_of,
    recipe_keywords,
    recipe_of,
)
from nfgrid.api.flows import TrainedFlow
from nfgrid.basis.polyad import Basis
from nfgrid.errors import InputError
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.solve.spectrum import CLIENT_BYTES, spectra
from nfgrid.workflow.in_memory import GridInMemory
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.needs import solving_needs
from nfgrid.workflow.rules import polyad_plan
from nfgrid.workflow.wavefunctions import vectors_of

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Solver = Literal["auto", "dense", "iterative", "matrix-free"]


class Hamiltonian:
    """The vibrational Hamiltonian in a basis laid over a flow's coordinates, held in memory.

    The basis is orthonormal, and energies are in cm⁻¹ on the surface's own zero. The grid takes
    about half a kilobyte a point; for one that outgrows the memory, use `transfer`.

    Parameters
    ----------
    flow
        From `train`.
    pmax
        The basis keeps the products with Σ weight·n ≤ `pmax`. It may be far larger than training's.
    contracted
        Whether to use the eigenfunctions of each coordinate's one-dimensional problem; by default
        as in `prepare`.
    kind
        The quadrature: a full product of Gauss rules, a pruned one, or a sparse grid.
    extra_points
        Quadrature points beyond the number of functions, on each axis.
    prune
        The threshold below which a pruned grid drops a point.
    chunk
        The number of points in one task.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Attributes
    ----------
    basis : Basis
        The functions that number the rows and the columns.

    Examples
    --------
    >>> hamiltonian = nfgrid.Hamiltonian(flow, pmax=14)
    >>> hamiltonian.levels()["excitation"].values[:3].round()
    array([   0., 1183., 2354.])
    >>> np.linalg.eigvalsh(hamiltonian.matrix("A1"))[:2].round()
    array([3291., 4474.])
    """

    @recipe_keywords
    def __init__(
        self,
        flow: TrainedFlow,
        *,
        pmax: int,
        contracted: bool | None = None,
        kind: Literal["auto", "product", "pruned", "smolyak"] | None = None,
        extra_points: int | None = None,
        prune: float | None = None,
        chunk: int | None = None,
        client: Cluster = None,
    ) -> None:
        grid = recipe_of("Hamiltonian", None, locals(), "grid", "basis").grid
        connection = contextlib.ExitStack()
        self._executor = connection.enter_context(executor_of(client))
        prepared, basis = flow.problem._setup.problem, flow.problem.basis(pmax)
        contracted = prepared.contracted if contracted is None else contracted
        atoms, room = len(prepared.molecule.atoms), self._executor.capacity
        largest = widened(basis) if contracted else basis
        needs = solving_needs(largest, atoms, grid, "auto", prepared.states, room)
        needs.in_memory().require(Path())
        self.basis: Basis = contract(prepared, flow._flow, basis) if contracted else basis
        inputs = (flow.problem._fingerprint, flow._flow.fingerprint, pmax, contracted, grid)
        self._grid = GridInMemory(
            prepared,
            flow._flow,
            polyad_plan(self.basis, grid),
            grid,
            self._executor.device,
            repr(inputs),
        )
        weakref.finalize(self._grid, connection.close)

    @classmethod
    def _on(
        cls, grid: GridInMemory, executor: Executor, connection: contextlib.ExitStack
    ) -> "Hamiltonian":
        made = cls.__new__(cls)
        made.basis, made._grid, made._executor = grid.basis, grid, executor
        weakref.finalize(grid, connection.close)
        return made

    def __repr__(self) -> str:
        return f"Hamiltonian of {self.size:,} functions (pmax = {self.basis.polyad.pmax})"

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.basis.polyad.size

    @property
    def symmetries(self) -> np.ndarray:
        """Each function's irreducible representation. H joins only functions of the same."""
        names = np.empty(self.size, object)
        for irrep, members in self.basis.polyad.blocks.items():
            names[members] = self._grid.irreps[irrep]
        return names

    def at(self, pmax: int) -> "Hamiltonian":
        """The Hamiltonian in a smaller basis, on the same grid, whose points it shares."""
        if pmax not in range(self.basis.polyad.pmax + 1):
            raise InputError(f"pmax must be from 0 to {self.basis.polyad.pmax}, not {pmax}.")
        smaller = copy.copy(self)
        smaller.basis = self.basis.at(int(pmax))
        return smaller

    def _rows(self, symmetry: str | None) -> np.ndarray:
        names = self.symmetries
        if symmetry is not None and symmetry not in names:
            known = ", ".join(sorted(set(names)))
            raise InputError(f"No function has the symmetry {symmetry!r}. There are: {known}.")
        return np.arange(self.size) if symmetry is None else np.flatnonzero(names == symmetry)

    def matrix(self, symmetry: str | None = None) -> np.ndarray:
        """H as a dense matrix, or its block for one `symmetry`, such as `"A1"`."""
        rows, polyad = self._rows(symmetry), self.basis.polyad
        if CLIENT_BYTES * self.size**2 > self._executor.capacity.memory:
            raise InputError(f"A matrix of {self.size:,} rows does not fit. Use operator().")
        whole = self._grid.energy_limits.floor * np.eye(self.size)
        blocks = self._grid.operator(self._executor).at(polyad.pmax).matrices()
        for members, block in zip(polyad.blocks.values(), blocks, strict=True):
            whole[np.ix_(members, members)] += block
        return whole[np.ix_(rows, rows)]

    def operator(self, symmetry: str | None = None) -> "LinearOperator":
        """H, or its block for one `symmetry`, as a SciPy operator that never forms the matrix."""
        from scipy.sparse.linalg import LinearOperator

        rows, polyad = self._rows(symmetry), self.basis.polyad
        streamed = self._grid.operator(self._executor).at(polyad.pmax)

        def times(x: np.ndarray) -> np.ndarray:
            if np.iscomplexobj(x):
                return times(x.real) + 1j * times(x.imag)
            vectors = np.zeros((self.size, x.size // len(rows)))
            vectors[rows] = x.reshape(len(rows), -1)
            product = self._grid.energy_limits.floor * vectors
            for irrep, members in polyad.blocks.items():
                if vectors[members].any():
                    product[members] += streamed.apply(irrep, vectors[members])
            return product[rows]

        return LinearOperator((len(rows),) * 2, times, times, times, float, times)

    def _request(
        self, states: int | None, solver: str, checkpoint: Where | Checkpoint | None
    ) -> tuple[int, str, Checkpoint | None]:
        keys = recipe_of("Hamiltonian", None, {"states": states, "solver": solver}, "solve").solve
        count = keys.states or self._grid.states
        return count, keys.solver, checkpoint_of(checkpoint, self._grid.fingerprint, count, solver)

    def levels(
        self,
        states: int | None = None,
        *,
        solver: Solver = "auto",
        checkpoint: Where | Checkpoint | None = None,
    ) -> xr.Dataset:
        """The lowest levels, with their estimated errors, labels and eigenvectors.

        Parameters
        ----------
        states
            How many; by default as in `prepare`.
        solver
            The eigensolver.
        checkpoint
            A folder in which each finished eigensolve is saved, for the same call to reuse.

        Returns
        -------
        xarray.Dataset
            The variables of the group `levels` of a results store, along `state`.
        """
        count, method, saved = self._request(states, solver, checkpoint)
        bases = None if self.basis is self._grid.basis else [self.basis.polyad.pmax]
        return solve_store(self._grid, bases, count, method, self._executor, saved)[0]

    def eigenstates(
        self,
        states: int | None = None,
        *,
        solver: Solver = "auto",
        checkpoint: Where | Checkpoint | None = None,
    ) -> xr.Dataset:
        """As `levels`, but only `energy`, `excitation` and `vectors`, which costs less.

        A basis that has fewer functions than `states` gives all the levels that it has.
        """
        pmax, streamed = self.basis.polyad.pmax, self._grid.operator(self._executor)
        found = spectra(streamed, [pmax], *self._request(states, solver, checkpoint))[pmax]
        variables = {
            "energy": ("state", self._grid.energy_limits.floor + found.energies),
            "excitation": ("state", found.energies - found.energies[0]),
            "vectors": (("function", "state"), found.vectors),
        }
        numbers = {"state": np.arange(1, len(found.energies) + 1)}
        return xr.Dataset(variables, numbers, {"pmax": pmax, "grid": self._grid.fingerprint})

    def separability(self, levels: xr.Dataset) -> xr.DataArray:
        """How nearly each of `levels` is one product of one-dimensional functions, from 0 to 1.

        The result has the dimensions `well` and `state`. It is the state's largest squared overlap
        with a product of the eigenfunctions of the cuts through that well.
        """
        grid, vectors = self._grid, vectors_of(self._grid, levels)
        basis = grid.basis.at(levels.attrs["pmax"])
        minima = np.unique(basins_of(grid.problem).wells, return_index=True)[1]
        wells = range(len(minima))
        found = [project(grid.problem, grid.flow, basis, vectors.values, n).weights for n in wells]
        names = {"well": [grid.problem.well_names[n] for n in minima], "state": vectors["state"]}
        return xr.DataArray(np.array(found)[..., 0], names, ("well", "state"), "separability")

    def results(self, levels: xr.Dataset) -> xr.DataTree:
        """`levels`, with all that `figures.surface` and `figures.densities` need to draw them."""
        from nfgrid.report.planes import sections_dataset

        grid = self._grid
        levels = levels.assign(vectors=vectors_of(grid, levels))
        if "motion" not in levels and grid.cuts is not None:
            levels["motion"] = grid.cuts["motion"]
        basis = grid.basis.at(levels.attrs["pmax"])
        groups = {"levels": levels, "molecule": grid.molecule, "basis": grid.description}
        groups["sections"] = sections_dataset(grid.problem, grid.flow, basis, levels)
        return xr.DataTree.from_dict(groups)
