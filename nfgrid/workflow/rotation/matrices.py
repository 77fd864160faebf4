"""The rotational matrices, from a grid store and its converged levels."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from nfgrid.analysis.representations import group_matrices
from nfgrid.basis.index_set import IndexSet, places
from nfgrid.basis.polyad import Basis
from nfgrid.basis.selected import Selected
from nfgrid.host.executor import Executor
from nfgrid.rotation.assembly import assemble
from nfgrid.rotation.integrals import Grid
from nfgrid.rotation.matrices import RotationMatrices
from nfgrid.rotation.rotor import Rotor
from nfgrid.rotation.series import States
from nfgrid.solve.spectrum import spectra
from nfgrid.store.grid import GridStore
from nfgrid.workflow.rotation.saved import read_rotor

UNNAMED = "?"
"""The label of a state above the converged ones."""


def _outermost(index_set: IndexSet) -> np.ndarray:
    """Marks the functions that have none above them."""
    quanta = index_set.quanta
    return np.all(
        [places(quanta + step, quanta) < 0 for step in np.eye(quanta.shape[1], dtype=int)], axis=0
    )


def _labels(levels: xr.Dataset) -> np.ndarray:
    """In normal modes where there are such, with the well and the half of a tunnelling doublet."""
    if "label" not in levels:
        return np.full(levels.sizes["state"], UNNAMED, object)
    modes = levels.get("modes", levels["label"]).values
    wells = levels["well"].values + " " if "modes" in levels and "well" in levels else ""
    halves = ("".join(re.findall(r"\d([+-])(?= |$)", label)) for label in levels["label"].values)
    signs = [f"({half})" * bool(half and "modes" in levels) for half in halves]
    return np.where(modes == "", levels["label"].values, wells + modes + np.array(signs, object))


def _states(
    store: GridStore, basis: Basis, levels: xr.Dataset, count: int, executor: Executor
) -> States:
    """The `levels`, and the next states of their basis, up to `count` in all.

    Those need not be converged. What the basis's outermost functions give them is their error.
    """
    index_set = basis.polyad
    operator = replace(store.operator(executor), polyad=index_set)
    found = spectra(operator, [index_set.pmax], count)[index_set.pmax]
    diagonal = np.empty(index_set.size)
    diagonal[np.concatenate(list(index_set.blocks.values()))] = np.concatenate(operator.diagonals())
    outer = _outermost(index_set)
    error = (found.vectors[outer] ** 2 * np.abs(diagonal[outer, None] - found.energies)).sum(axis=0)
    error = np.maximum(error, np.nanmax(levels["error"].values, initial=0))
    energy = store.energy_limits.floor + found.energies - levels["energy"].values[0]

    known, same = linear_sum_assignment((levels["vectors"].values.T @ found.vectors) ** 2, True)
    label = np.full(len(energy), UNNAMED, object)
    energy[same] = levels["excitation"].values[known]
    error[same] = np.where(np.isnan(given := levels["error"].values[known]), error[same], given)
    label[same] = _labels(levels)[known]
    order = np.argsort(energy, kind="stable")
    return States(*(x[..., order] for x in (found.vectors, found.irreps, energy, error, label)))


def _action(store: GridStore, rotor: Rotor, basis: Basis, vectors: np.ndarray) -> np.ndarray:
    generators = store.description.attrs["generators"]
    return group_matrices(rotor.group, generators, store.samples, basis, vectors)[
        list(rotor.cosets)
    ]


def rotational_matrices(
    store: GridStore, levels: xr.Dataset, count: int, below: float, executor: Executor
) -> RotationMatrices:
    """Between the lowest `count` states of the levels' basis."""
    rotor, whole = read_rotor(store.store.dataset("rotor")), store.basis.polyad
    basis = replace(
        store.basis, polyad=Selected(levels["quanta"].values, whole.weights, whole.parities)
    )
    names = ("node", "weight", "coordinates", "axes", "rotational", "coriolis", "doubt", "dipole")
    reader = store.store.reader("grid", (*names, "kinetic", "drift", "potential"))
    nodes, chunks = store.store.dataset("grid")["nodes"].values, store.store.chunk_count("grid")
    grid = Grid(rotor, store.flow, basis, store.energy_limits, nodes, reader, chunks)
    states, action = (
        _states(store, basis, levels, count, executor),
        partial(_action, store, rotor, basis),
    )
    return assemble(grid, states, action, "dipole" in reader.arrays, below, executor)
