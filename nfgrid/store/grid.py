"""A grid store as a Hamiltonian. Nothing here needs the surface or the coordinates' function."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from nfgrid.analysis.cuts import read_basins
from nfgrid.analysis.wells import Basins
from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.basis.selected import Selected
from nfgrid.errors import InputError, StoreError
from nfgrid.files.locations import public_name
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Executor
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.operator import Operator, WeightedChunk, weigh_chunk
from nfgrid.operators.sliced import SlicedOperator
from nfgrid.operators.tree import Tree
from nfgrid.store.flows import read_flow
from nfgrid.store.reading import Reader, Store, open_store
from nfgrid.survey.chains import turning_in

_EDGE = 0.005
"""The share of an interval, at each end, that counts as its wall."""
_USED = ("node", "weight", "coordinates", "kinetic", "drift", "potential")


def unpadded(array: np.ndarray) -> np.ndarray:
    """A matrix without the rows and columns of NaN that fill it up."""
    known = ~np.isnan(array)
    return array[: known.any(axis=1).sum(), : known.any(axis=0).sum()]


def read_basis(found: xr.Dataset) -> Basis:
    """The basis that a store's `basis` group describes."""
    weights, parities = (tuple(found[v].values.tolist()) for v in ("polyad_weight", "parity"))
    polyad: IndexSet = Polyad(weights, found.attrs["pmax"], parities)
    if "members" in found:
        polyad = Selected(found["members"].values[found["selected"].values], weights, parities)
    contracted = "contraction" in found
    contraction = tuple(map(unpadded, found["contraction"].values)) if contracted else None
    return Basis(tuple(found["family"].values), polyad, contraction)


@dataclass(frozen=True, eq=False)
class _Load:
    """Reads a chunk. Its scalars mark the points in a hole, at the cap, at walls and in wells."""

    reader: Reader
    order: tuple[int, ...]
    nodes: np.ndarray
    reference: np.ndarray
    energy_limits: EnergyLimits
    walls: np.ndarray | None
    device: str
    basins: Basins | None = None

    def __call__(self, index: int) -> WeightedChunk:
        chunk = self.reader(index)
        weight, height = chunk["weight"], chunk["potential"] - self.energy_limits.floor
        r = chunk["coordinates"]
        seen = self.energy_limits(chunk["potential"], r)
        q, tree = (
            np.take_along_axis(self.nodes.T, chunk["node"], 0),
            Tree(chunk["node"], self.order),
        )
        patch = weigh_chunk(tree, weight, q, chunk, seen, self.reference, self.device)
        if self.walls is None:
            return patch
        beyond = (r < self.walls[0]) | (r > self.walls[1])
        marks = np.vstack([seen > height, height > self.energy_limits.cap, beyond.T])
        if self.basins is not None:
            marks = np.vstack([marks, self.basins.marks(r)])
        return patch._replace(scalars=marks * weight)


class GridStore:
    """An open grid store."""

    def __init__(self, source: str | Path) -> None:
        self.describe(open_store(source, "grid"), public_name(source))

    def describe(self, store: Store, name: str) -> None:
        """Takes the molecule and the basis from an open store, which messages call `name`."""
        self.store, self.name = store, name
        if "molecule" not in self.store.groups:
            raise StoreError(f"{name} holds no vibrational grid.")
        self.molecule: xr.Dataset = self.store.dataset("molecule")
        self.description: xr.Dataset = self.store.dataset("basis")
        valley_floor = np.array([self.molecule["guard_coordinates"], self.molecule["guard_height"]])
        self.energy_limits = EnergyLimits(
            self.molecule.attrs["floor"], self.molecule.attrs["cap"], valley_floor
        )
        self.irreps = np.array(self.description["irrep"].values, object)
        self.states: int = self.description.attrs["states"]

    @cached_property
    def basis(self) -> Basis:
        return read_basis(self.description)

    @cached_property
    def whole(self) -> IndexSet:
        """The functions that the grid serves: the basis, and the margin of a selected one."""
        kept = self.basis.polyad
        if "members" not in self.description:
            return kept
        return Selected(self.description["members"].values, kept.weights, kept.parities)

    @property
    def nested(self) -> bool:
        """Whether the fields are to be read as polynomials, and so serve any basis."""
        return "budget" in self.description.attrs

    def with_quanta(self, quanta: np.ndarray) -> Self:
        """A `nested` store with the basis of these functions, and of all below them."""
        other, own = copy.copy(self), self.basis.polyad
        other.whole = selected = Selected(quanta, own.weights, own.parities)
        other.basis = replace(self.basis, polyad=selected)
        other.description = (
            self.description.drop_dims("member")
            .assign(
                members=(("member", "axis"), selected.quanta.astype(np.int16)),
                selected=("member", np.ones(selected.size, bool)),
            )
            .assign_attrs(pmax=selected.pmax)
        )
        return other

    def for_levels(self, levels: xr.Dataset) -> Self:
        """The store with the basis in which these levels of it were solved."""
        return self.with_quanta(levels["quanta"].values) if self.nested else self

    @cached_property
    def flow(self) -> Flow:
        return read_flow(self.store.dataset("flow"), self.name)

    @cached_property
    def cuts(self) -> xr.Dataset | None:
        return self.store.dataset("cuts") if "cuts" in self.store.groups else None

    @cached_property
    def samples(self) -> xr.Dataset | None:
        return self.store.dataset("samples") if "samples" in self.store.groups else None

    def operator(self, executor: Executor, group: str = "grid", marks: bool = False) -> Operator:
        """With `marks`, `expectations` also gives the probability in holes, caps, walls, wells."""
        if self.nested:
            raise InputError(
                f"The grid of {self.name} is too sparse to integrate on. It gives levels and "
                "wavefunctions, but no polyads, matrices or means. For those, make a store with "
                "solve.pmax set."
            )
        found = self.store.dataset(group)
        pairs = zip(found["values"].values, found["derivatives"].values, strict=True)
        tables = tuple(np.array([unpadded(value), unpadded(slope)]) for value, slope in pairs)
        order, walls = self.basis.polyad.order, self._walls() if marks else None
        if list(order) != found.attrs["order"]:
            raise StoreError(f"The points of {self.name} are not in the order of their basis.")
        nodes, reference = found["nodes"].values, found["reference"].values
        basins = read_basins(self.cuts) if marks and self.cuts is not None else None
        load = _Load(
            self.store.reader(group, _USED, check_rest=True),
            order,
            nodes,
            reference,
            self.energy_limits,
            walls,
            executor.device,
            basins,
        )
        chunks = list(range(self.store.chunk_count(group)))
        chain = self.description.attrs.get("chain")
        turning = turning_in(self.flow, self.molecule.sizes["atom"]) if chain else None
        source = (None, load)
        kind = SlicedOperator if self.description.attrs.get("sliced") else Operator
        return kind(self.basis.polyad, tables, reference, chunks, source, executor, turning)

    def _walls(self) -> np.ndarray:
        low, high = self.molecule["low"].values, self.molecule["high"].values
        margin = _EDGE * np.where(np.isfinite(high - low), high - low, 1.0)
        hermite = np.array(self.basis.domains) == "line"
        return np.where(hermite, [low + margin, high - margin], [[-np.inf], [np.inf]])
