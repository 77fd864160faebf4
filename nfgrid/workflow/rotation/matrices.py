"""The rotational matrices, from a grid store and its converged levels."""

import re
from collections.abc import Mapping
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
from nfgrid.host.progress import task
from nfgrid.operators.operator import Operator
from nfgrid.rotation.assembly import assemble
from nfgrid.rotation.body.rotor import Rotor
from nfgrid.rotation.integrals import Grid
from nfgrid.rotation.matrices import ANSWERED, INNER, OUTER, RotationMatrices
from nfgrid.rotation.response import LEFT_OUT, response_functions, term_sizes
from nfgrid.rotation.series import States
from nfgrid.solve.spectrum import Spectrum, spectra
from nfgrid.store.grid import GridStore
from nfgrid.workflow.rotation.saved import read_rotor

_WIDEST = 3500
"""The largest block that is diagonalised whole."""
_RESONANT = 300.0
"""States this far above the limit, in cm⁻¹, mix strongly into levels, so they are answered too.
So is the lowest third of all, since Coriolis terms reach a whole quantum higher."""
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


def responds(rotor: Rotor, index_set: IndexSet, count: int) -> bool:
    """Whether the states past `count` are too many to keep, and few enough to find."""
    widest = max(map(len, index_set.blocks.values()))
    return not rotor.several_series and 3 * count < index_set.size and widest <= _WIDEST


def _with_responses(
    grid: Grid, operator: Operator, count: int, below: float, j: int
) -> tuple[Spectrum, np.ndarray]:
    """The lowest `count` states, then response functions for the others; and each role."""
    index_set, executor = operator.polyad, operator.executor
    with task("All the states of the basis"):
        solved = executor.map([("diagonalise", np.linalg.eigh)], operator.matrices())
    blocks = dict(zip(index_set.blocks, solved, strict=True))
    ascending = np.sort(np.concatenate([values for values, _ in solved]))
    # The cut goes through a gap, so that no level loses a partner.
    edge = ascending[count - 1 + np.diff(ascending[count - 1 : count + 8]).argmax()]

    def spectrum(parts: Mapping[int, tuple[np.ndarray, np.ndarray]]) -> Spectrum:
        energies = np.concatenate([values for values, _ in parts.values()])
        masks = np.repeat(list(parts), [len(values) for values, _ in parts.values()])
        vectors, order = np.zeros((index_set.size, len(masks))), np.argsort(energies)
        for mask, (_, columns) in parts.items():
            vectors[np.ix_(index_set.blocks[mask], masks == mask)] = columns
        return Spectrum(energies[order], vectors[:, order], masks[order], 0 * energies)

    low = spectrum({mask: (e[e <= edge], x[:, e <= edge]) for mask, (e, x) in blocks.items()})
    wanted = low.energies <= max(low.energies[0] + below + _RESONANT, ascending[count // 3])
    with task("The states' response to rotation", grid.chunks) as bar:
        step = ("response to rotation", partial(grid.images, low.vectors[:, wanted]))
        images = executor.sum([step], range(grid.chunks), lambda _: bar.advance())
    leads, sources = (
        np.array(grid.rotor.changes[:9])[:, None] ^ low.irreps[wanted],
        low.energies[wanted],
    )
    high = {mask: (e[e > edge], x[:, e > edge]) for mask, (e, x) in blocks.items() if e[-1] > edge}
    couplings = {
        mask: np.tensordot(x.T, images[index_set.blocks[mask]], 1)
        * (leads == mask)
        * term_sizes(j)[:, None]
        for mask, (_, x) in high.items()
    }
    second = sum(
        (couplings[m] ** 2 / (e[:, None, None] - sources)).sum(axis=(0, 1))
        for m, (e, _) in high.items()
    )
    for mask, (energy, x) in high.items():
        values, mixing = response_functions(
            energy, couplings[mask], sources, LEFT_OUT * np.asarray(second) / len(high) + 1e-9
        )
        high[mask] = values, x @ mixing
    found = Spectrum(*(np.concatenate(x, axis=-1) for x in zip(low, spectrum(high), strict=True)))
    role = np.full(len(found.energies), OUTER)
    role[: len(wanted)] = np.where(wanted, ANSWERED, INNER)
    return found, role


def _states(store: GridStore, operator: Operator, levels: xr.Dataset, found: Spectrum) -> States:
    """Of the states `found`, the lowest are the `levels`, and the rest need not be converged.

    What the basis's outermost functions give those is taken as their error.
    """
    index_set = operator.polyad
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
    store: GridStore, levels: xr.Dataset, count: int, below: float, jmax: int, executor: Executor
) -> RotationMatrices:
    """Between the lowest `count` states of the levels' basis, and any response functions."""
    rotor, whole = read_rotor(store.store.dataset("rotor")), store.basis.polyad
    basis = replace(
        store.basis, polyad=Selected(levels["quanta"].values, whole.weights, whole.parities)
    )
    names = ("node", "weight", "coordinates", "axes", "rotational", "coriolis", "doubt", "dipole")
    reader = store.store.reader("grid", (*names, "kinetic", "drift", "potential"))
    nodes, chunks = store.store.dataset("grid")["nodes"].values, store.store.chunk_count("grid")
    grid = Grid(rotor, store.flow, basis, store.energy_limits, nodes, reader, chunks)
    operator, role = replace(store.operator(executor), polyad=basis.polyad), None
    if responds(rotor, basis.polyad, count):
        found, role = _with_responses(grid, operator, count, below, max(jmax, 5))
    else:
        found = spectra(operator, [basis.polyad.pmax], count)[basis.polyad.pmax]
    states = _states(store, operator, levels, found)._replace(role=role)
    action = partial(_action, store, rotor, basis)
    return assemble(grid, states, action, "dipole" in reader.arrays, below, executor)
