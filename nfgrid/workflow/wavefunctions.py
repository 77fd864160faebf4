"""Wavefunctions and expectation values, from a grid store and the eigenvectors of its levels.

ψ(r) = Σ cₙ φₙ(q) / √|det ∂r/∂q|,  so that  ∫ ψ² dr₁ … dr_d = 1
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import xarray as xr
from array_api_compat import array_namespace

from nfgrid.errors import InputError
from nfgrid.host.executor import Executor
from nfgrid.kernels.deferred import jax
from nfgrid.operators.operator import WeightedChunk
from nfgrid.store.grid import GridStore
from nfgrid.surfaces.user_code import LOCK
from nfgrid.survey.chains import turning
from nfgrid.symmetry.operations import parse_operation

_TURNS = 13
"""So many turns average any polynomial in a chain's bends up to the degree 12."""
_TABLE = 4_000_000
"""The most values of basis functions that are held at once."""


def vectors_of(store: GridStore, levels: xr.Dataset) -> xr.DataArray:
    """The eigenvectors (function, state) of levels, which must have been solved on this grid."""
    if "vectors" not in levels or levels.attrs.get("grid") != store.store.provenance.fingerprint:
        raise InputError(
            f"These levels were not solved on {store.name}. Give the dataset that solving "
            "it returned, or the results.zarr of its run."
        )
    vectors = levels["vectors"]
    if "state" not in vectors.dims:
        vectors = vectors.expand_dims("state")
    return vectors.transpose("function", "state")


def _geometries(store: GridStore, geometries: Any) -> np.ndarray:
    """(points, d), with each dihedral turned into its interval."""
    molecule, r = store.molecule, np.atleast_2d(np.asarray(geometries, float))
    kinds, names = molecule["kind"].values, ", ".join(molecule["coordinate"].values)
    if r.ndim != 2 or r.shape[1] != len(kinds) or not r.size or not np.isfinite(r).all():
        raise InputError(
            f"Give finite geometries of the shape (points, {len(kinds)}), with values of {names}. "
            f"These have the shape {r.shape}."
        )
    if np.abs(r[:, kinds == "angle"]).max(initial=0) > np.pi + 1e-9:
        raise InputError("An angle is larger than π. Give angles in radians.")
    centre = store.flow.ranges.centre
    return np.where(kinds == "dihedral", (r - centre + np.pi) % (2 * np.pi) - np.pi + centre, r)


def evaluate(store: GridStore, levels: xr.Dataset, geometries: Any) -> xr.DataArray:
    """ψ (point, state), which is zero outside the intervals of the coordinates."""
    vectors, r = vectors_of(store, levels), _geometries(store, geometries)
    basis, flow = store.for_levels(levels).basis.at(levels.attrs["pmax"]), store.flow
    quanta, q = basis.polyad.quanta, flow.inverse(r)
    polar = np.array(basis.domains) == "interval"
    inside = np.flatnonzero(np.isfinite(q).all(axis=1) & (np.abs(q[:, polar]) < 1).all(axis=1))
    values, size = np.zeros((len(r), vectors.shape[1])), max(_TABLE // len(quanta), 1)
    for start in range(0, len(inside), size):
        rows = inside[start : start + size]
        products = np.abs(np.linalg.det(flow.image(q[rows]).jacobian)) ** -0.5
        for k, degrees in enumerate(quanta.T):
            products = products * basis.table(k, q[rows, k])[0, degrees]
        values[rows] = products.T @ vectors.values
    return xr.DataArray(values, {"state": vectors["state"]}, ("point", "state"), "wavefunction")


def _turns(store: GridStore, q: np.ndarray) -> Iterator[np.ndarray]:
    """The points, and if they are a slice of a chain's grid, their turns about its axis."""
    if not store.description.attrs.get("sliced"):
        yield q
        return
    omega = turning(store.molecule.sizes["atom"])
    for angle in np.arange(_TURNS) * 2 * np.pi / _TURNS:
        yield q @ scipy.linalg.expm(angle * omega)


def _images(
    store: GridStore, nodes: np.ndarray, chunk: dict, internal: bool
) -> Iterator[np.ndarray]:
    """A chunk's geometries, and those that symmetry left out of the grid."""
    names, parities = store.description.attrs["generators"], store.basis.polyad.parities
    q = np.take_along_axis(nodes.T, chunk["node"], 0)
    for mask in range(2 ** len(names)):
        if internal:
            signs = [(-1) ** (parity & mask).bit_count() for parity in parities]
            walls = store.molecule["low"].values, store.molecule["high"].values
            for turned in _turns(store, q * signs):
                yield store.flow.image(turned).r.clip(*walls)
            continue
        positions = chunk["positions"].copy()
        for name in (name for bit, name in enumerate(names) if mask >> bit & 1):
            order, inverts = parse_operation(name, positions.shape[1])
            positions = positions[:, order] * (-1 if inverts else 1)
        yield positions


def _called(function: Callable[[np.ndarray], Any], geometries: np.ndarray) -> np.ndarray:
    with LOCK, jax.enable_x64():
        values = np.asarray(function(geometries))
    if values.shape != (len(geometries),) or values.dtype.kind not in "bfiu":
        raise InputError(
            f"The function must return one real number for each geometry. For an array of the "
            f"shape {geometries.shape} it returned {values.dtype} of the shape {values.shape}."
        )
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"The function is not finite at\n{geometries[~finite][0]}")
    return values.astype(float)


def expect(
    store: GridStore,
    levels: xr.Dataset,
    function: Callable[[np.ndarray], Any],
    internal: bool,
    executor: Executor,
) -> xr.DataArray:
    """⟨ψ|f|ψ⟩ of each state, by the quadrature that gave the levels."""
    vectors = vectors_of(store, levels)
    operator, reader = store.operator(executor).at(levels.attrs["pmax"]), store.store.reader("grid")
    nodes = store.store.dataset("grid")["nodes"].values

    def load(index: int) -> WeightedChunk:
        chunk, patch = reader(index), operator.source[1](index)
        images = _images(store, nodes, chunk, internal)
        mean = np.mean([_called(function, image) for image in images], axis=0)
        scalars = np.array([mean, np.ones_like(mean)]) * chunk["weight"]
        return patch._replace(scalars=array_namespace(patch.form).asarray(scalars))

    _, total, norm = replace(operator, source=(None, load)).expectations(vectors.values)
    return xr.DataArray(total / norm, {"state": vectors["state"]}, ("state",), "expectation")
