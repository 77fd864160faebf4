"""Passes over the grid, which give matrices between vibrational functions.

M^αβ_mn = (ħ²/2) ∫ ψ_m G_αβ ψ_n dq
C^α_mn  = (ħ²/2) ∫ (ψ_m c_α·∇ψ_n − ψ_n c_α·∇ψ_m) dq,   c_α = J⁻¹ G_(vib, α)
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.polyad import Basis
from nfgrid.flow.flow import Flow
from nfgrid.kernels.fusion import PassArrays
from nfgrid.operators.contraction import Tables
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.gpu.passes import Work, total
from nfgrid.operators.product import on_grid
from nfgrid.operators.tree import Tree
from nfgrid.rotation.body.fields import LOOSE, STRAIGHT
from nfgrid.rotation.body.rotor import PAIRS, Rotor
from nfgrid.units import HBAR2

Chunk = Mapping[str, np.ndarray]
Terms = Callable[[Chunk, Any], Iterator[Any]]
"""Takes values at some points and (ψ, ∇ψ) there, (points, d + 1, functions), in NumPy or JAX."""
Parts = list[tuple[int, int, int]] | None
"""The factor, the first function and the number of vectors of each part, if there are series."""
Couplings = list[tuple[int, slice, slice]]

_CHANGES_K = (0, 0, 0, 0, 1, 1, 1, 1, 0, 1, 1, 0)
"""Whether each of the twelve operators changes K by an odd number."""
_BATCH = 1500
"""Points that are gathered before a product of matrices, which is slow for fewer."""


@dataclass(frozen=True, eq=False)
class Functions:
    """Vibrational functions, sorted by series and then by block.

    Each part is one of the rotor's factors, the first function that it adds to, and the vectors
    (size, functions) that it multiplies.
    """

    parts: tuple[tuple[int, int, np.ndarray], ...]
    series: np.ndarray
    masks: np.ndarray
    vectors: PassArrays = field(init=False)
    """Those of all parts, side by side."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "vectors", PassArrays(np.hstack([x for *_, x in self.parts])))

    @cached_property
    def blocks(self) -> dict[tuple[int, int], slice]:
        """The functions of each series and mask."""
        steps = np.flatnonzero(np.diff(self.series) | np.diff(self.masks)) + 1
        edges = pairwise([0, *steps, len(self.masks)])
        return {(int(self.series[a]), int(self.masks[a])): slice(a, b) for a, b in edges}


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid store's points, with their rotational fields. `nodes` is (d, nodes)."""

    rotor: Rotor
    flow: Flow
    basis: Basis
    energy_limits: EnergyLimits
    nodes: np.ndarray
    reader: Callable[[int], Chunk]
    chunks: int
    device: str = "cpu"

    def _tables(self) -> tuple[np.ndarray, ...]:
        return tuple(self.basis.table(k, np.nan_to_num(q)) for k, q in enumerate(self.nodes))

    def _weighted(self, chunk: Chunk, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G_αβ (6, points) and c_α (points, 3, d), times ħ²/2 and the quadrature's weights."""
        weight = HBAR2 / 2 * chunk["weight"]
        directions = np.linalg.solve(jacobian, chunk["coriolis"]).swapaxes(1, 2)
        scalars = np.array([weight * chunk["rotational"][:, a, b] for a, b in PAIRS])
        return scalars, weight[:, None, None] * directions

    def images(self, vectors: np.ndarray, index: int) -> np.ndarray:
        """A chunk's part of each M and C times some vectors, (size, 9, vectors).

        On a grid that symmetry folded, only the rows of the block that a term leads to are right.
        They have single precision, since they only choose functions.
        """
        chunk, index_set = self.reader(index), self.basis.polyad
        scalars, directions = self._weighted(chunk, self._jacobian(chunk))
        scalars, directions, vectors, *tables = (
            x.astype(np.float32) for x in (scalars.T, directions, vectors, *self._tables())
        )

        def by_m(run: slice, x: np.ndarray) -> np.ndarray:
            return (scalars[run, :, None] * x[:, :1]).reshape(len(x), 1, -1)

        def by_c(run: slice, x: np.ndarray) -> np.ndarray:
            y = np.empty((*x.shape[:2], 3, x.shape[2]), x.dtype)
            y[:, 0] = directions[run] @ x[:, 1:]
            np.multiply(directions[run].swapaxes(1, 2)[..., None], -x[:, None, :1], out=y[:, 1:])
            return y.reshape(*x.shape[:2], -1)

        tree = Tree(chunk["node"], index_set.order)
        found = [on_grid(index_set, tuple(tables), tree, vectors, visit) for visit in (by_m, by_c)]
        return np.hstack(found, dtype=float).reshape(len(vectors), 9, -1)

    def _jacobian(self, chunk: Chunk) -> np.ndarray:
        return self.flow.image(np.take_along_axis(self.nodes.T, chunk["node"], 0)).jacobian

    def _sum(
        self, terms: Terms, functions: Functions, chunk: Chunk, jacobian: np.ndarray, at: Chunk
    ) -> Any:
        """The sum of `terms` over a chunk's points, whose values they find in `at`."""
        index_set, parts = self.basis.polyad, None
        tree, tables = Tree(chunk["node"], index_set.order), self._tables()
        if self.rotor.several_series:
            k, parts = self.rotor.coordinate, [(f, n, x.shape[1]) for f, n, x in functions.parts]
            factors = np.array([f[2:] for f in self.rotor.factors(chunk["coordinates"][:, k])])
            at = {**at, "factors": factors.transpose(2, 0, 1), "gradient": jacobian[:, k]}
        if self.device == "gpu":
            fused = partial(_on_device, terms, parts, index_set, tables, tuple(at))
            nodes = (self.nodes.shape[1],) * tree.depths
            return total(Work(fused, tree, tuple(at.values()), (), nodes), functions.vectors)
        vectors, waiting, sums = functions.vectors.arrays[0], list[np.ndarray](), list[np.ndarray]()

        def gather(run: slice, x: np.ndarray) -> None:
            waiting.append(x)
            if (count := sum(map(len, waiting))) >= _BATCH or run.stop == tree.size:
                here = {name: values[run.stop - count : run.stop] for name, values in at.items()}
                _add(sums, terms(here, _multiplied(parts, here, np.concatenate(waiting))))
                waiting.clear()

        on_grid(index_set, tables, tree, vectors, gather)
        return tuple(sums)

    def vibration(self, functions: Functions, index: int) -> Any:
        """A chunk's part of the overlap and the energy in each block, with K at the series."""
        chunk = self.reader(index)
        at = {name: chunk[name] for name in ("weight", "drift", "kinetic")}
        at["potential"] = self.energy_limits(chunk["potential"], chunk["coordinates"])
        at["axial"] = HBAR2 / 2 * chunk["rotational"][:, 2, 2]
        terms = partial(_vibration, functions.blocks)
        return self._sum(terms, functions, chunk, self._jacobian(chunk), at)

    def couplings(self, functions: Functions) -> Couplings:
        """The operators and pairs of blocks that symmetry allows; of a symmetric pair, one."""
        pairs, several = (
            list(product(functions.blocks.items(), repeat=2)),
            self.rotor.several_series,
        )
        return [
            (term, rows, columns)
            for term, change in enumerate(self.rotor.changes)
            for ((m, a), rows), ((n, b), columns) in pairs
            if a ^ b == change
            and (not several or (m + n) % 2 == _CHANGES_K[term])
            and (6 <= term < 9 or rows.start <= columns.start)
        ]

    def rotation(self, functions: Functions, index: int) -> Any:
        """A chunk's part of each function's probability under each doubt, and of `couplings`."""
        chunk, couplings = self.reader(index), self.couplings(functions)
        weight, jacobian = chunk["weight"], self._jacobian(chunk)
        scalars = np.zeros((12, len(weight)))
        scalars[:6], directions = self._weighted(chunk, jacobian)
        if "dipole" in chunk:
            scalars[9:] = weight * np.einsum("pi,pij->jp", chunk["dipole"], chunk["axes"])
        marks = np.array([chunk["doubt"] & bit > 0 for bit in (LOOSE, STRAIGHT)]) * weight
        at = {"scalars": scalars.T, "directions": directions, "marks": marks.T}
        if len(self.nodes) > 3 and not self.rotor.several_series and self.device != "gpu":
            return self._by_loops(functions, couplings, chunk, at)
        terms = partial(_rotation, couplings, "dipole" in chunk)
        return self._sum(terms, functions, chunk, jacobian, at)

    def _by_loops(self, functions: Functions, couplings: Couplings, chunk: Chunk, at: Chunk) -> Any:
        """Past three dimensions the time counts, and seven digits are more than the grid gives."""
        from nfgrid.operators.cpu.product import combinations

        index_set, vectors = self.basis.polyad, functions.vectors.arrays[0].astype(np.float32)
        tree, sums = Tree(chunk["node"], index_set.order), list[np.ndarray]()
        at = {name: x.astype(np.float32) for name, x in at.items()}
        form = np.zeros((tree.size, 4, len(self.nodes) + 1), np.float32)
        form[:, 0, 0], form[:, 1:, 1:] = 1, at["directions"]
        for run, x in combinations(index_set, self._tables(), tree, form, vectors, _BATCH):
            here = {name: values[run] for name, values in at.items()}
            _add(sums, _products(couplings, "dipole" in chunk, here, x[0], x[1:]))
        return tuple(sums)


def _add(sums: list[np.ndarray], found: Iterator[np.ndarray]) -> None:
    if not sums:
        sums.extend(term.astype(float) for term in found)
        return
    for so_far, term in zip(sums, found, strict=True):
        so_far += term


def _multiplied(parts: Parts, at: Chunk, x: Any) -> Any:
    """The functions and their gradients, from the vectors' own and the rotor's factors."""
    if parts is None:
        return x
    xp, start, runs = x.__array_namespace__(), 0, dict[tuple[int, int], Any]()
    for factor, first, count in parts:
        part, (value, slope) = x[:, :, start : start + count], at["factors"][:, factor].T
        term = value[:, None, None] * part
        if factor:
            moved = (slope[:, None] * at["gradient"])[:, :, None] * part[:, :1]
            term = xp.concat([term[:, :1], term[:, 1:] + moved], axis=1)
        runs[first, count] = runs[first, count] + term if (first, count) in runs else term
        start += count
    return xp.concat([runs[run] for run in sorted(runs)], axis=2)


def _vibration(blocks: Mapping[tuple[int, int], slice], at: Chunk, x: Any) -> Iterator[Any]:
    xp, weight = x.__array_namespace__(), at["weight"]
    for (series, _), rows in blocks.items():
        value = x[:, 0, rows].copy()
        slope = x[:, 1:, rows] + at["drift"][:, :, None] * value[:, None]
        pushed = weight[:, None, None] * at["kinetic"] @ slope
        energy = value.T * (weight * (at["potential"] + series**2 * at["axial"])) @ value
        energy += xp.tensordot(slope, pushed, ((0, 1), (0, 1)))
        yield xp.stack([value.T * weight @ value, energy])


def _rotation(couplings: Couplings, with_dipole: bool, at: Chunk, x: Any) -> Iterator[Any]:
    along = (at["directions"] @ x[:, 1:]).swapaxes(0, 1)
    return _products(couplings, with_dipole, at, x[:, 0].copy(), along)


def _products(
    couplings: Couplings, with_dipole: bool, at: Chunk, value: Any, along: Any
) -> Iterator[Any]:
    """From the functions (points, functions), and their slopes along each c_α."""
    yield at["marks"].T @ value**2
    for term, rows, columns in couplings:
        if 6 <= term < 9:
            yield value[:, rows].T @ along[term - 6, :, columns]
        elif term < 6 or with_dipole:
            yield value[:, rows].T @ (at["scalars"][:, term, None] * value[:, columns])
        else:
            yield np.zeros((rows.stop - rows.start, columns.stop - columns.start))


def _on_device(
    terms: Terms,
    parts: Parts,
    index_set: IndexSet,
    tables: Tables,
    names: tuple[str, ...],
    tree: Tree,
    live: Any,
    points: Any,
    _: Any,
    common: Any,
) -> tuple[Any, ...]:
    at, found = dict(zip(names, points, strict=True)), list[Any]()
    on_grid(index_set, tables, tree, common[0], lambda _, x: found.append(x * live[:, None, None]))
    return tuple(terms(at, _multiplied(parts, at, *found)))
