"""Passes over the grid, which give matrices between vibrational functions.

M^αβ_mn = (ħ²/2) ∫ ψ_m G_αβ ψ_n dq
C^α_mn  = (ħ²/2) ∫ (ψ_m c_α·∇ψ_n − ψ_n c_α·∇ψ_m) dq,   c_α = J⁻¹ G_(vib, α)
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from nfgrid.basis.polyad import Basis
from nfgrid.flow.flow import Flow
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.product import on_grid
from nfgrid.operators.tree import Tree
from nfgrid.rotation.fields import LOOSE, STRAIGHT
from nfgrid.rotation.rotor import PAIRS, Rotor
from nfgrid.units import HBAR2

Chunk = Mapping[str, np.ndarray]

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

    def _jacobian(self, chunk: Chunk) -> np.ndarray:
        return self.flow.image(np.take_along_axis(self.nodes.T, chunk["node"], 0)).jacobian

    def _visit(
        self,
        functions: Functions,
        chunk: Chunk,
        jacobian: np.ndarray,
        add: Callable[[slice, np.ndarray], None],
    ) -> None:
        """Calls `add` with runs of points and (ψ, ∇ψ) there, (points, d + 1, functions)."""
        waiting: list[np.ndarray] = []

        def gather(run: slice, x: np.ndarray) -> None:
            waiting.append(x)
            if (count := sum(map(len, waiting))) >= _BATCH or run.stop == len(jacobian):
                run, x = slice(run.stop - count, run.stop), np.concatenate(waiting)
                waiting.clear()
                if self.rotor.several_series:
                    k = self.rotor.coordinate
                    x = self._multiplied(
                        functions, x, chunk["coordinates"][run, k], jacobian[run, k]
                    )
                add(run, x)

        tables = tuple(self.basis.table(k, np.nan_to_num(q)) for k, q in enumerate(self.nodes))
        index_set, vectors = self.basis.polyad, np.hstack([x for *_, x in functions.parts])
        on_grid(index_set, tables, Tree(chunk["node"], index_set.order), vectors, gather)

    def _multiplied(
        self, functions: Functions, x: np.ndarray, angle: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        factors, y, start = (
            self.rotor.factors(angle),
            np.zeros((*x.shape[:2], len(functions.masks))),
            0,
        )
        for factor, first, vectors in functions.parts:
            count, (*_, value, slope) = vectors.shape[1], factors[factor]
            part, target = x[:, :, start : start + count], y[:, :, first : first + count]
            target += value[:, None, None] * part
            if factor:
                target[:, 1:] += (slope[:, None] * gradient)[:, :, None] * part[:, :1]
            start += count
        return y

    def vibration(self, functions: Functions, index: int) -> tuple[np.ndarray, ...]:
        """A chunk's part of the overlap and the energy in each block, with K at the series."""
        chunk, blocks = self.reader(index), functions.blocks
        sums = [np.zeros((2, *[rows.stop - rows.start] * 2)) for rows in blocks.values()]
        seen = self.energy_limits(chunk["potential"], chunk["coordinates"])
        axial = HBAR2 / 2 * chunk["rotational"][:, 2, 2]

        def add(run: slice, x: np.ndarray) -> None:
            weight = chunk["weight"][run]
            for total, ((series, _), rows) in zip(sums, blocks.items(), strict=True):
                value = np.ascontiguousarray(x[:, 0, rows])
                slope = x[:, 1:, rows] + chunk["drift"][run, :, None] * value[:, None]
                pushed = weight[:, None, None] * chunk["kinetic"][run] @ slope
                total[0] += value.T * weight @ value
                total[1] += value.T * (weight * (seen[run] + series**2 * axial[run])) @ value
                total[1] += np.tensordot(slope, pushed, ((0, 1), (0, 1)))

        self._visit(functions, chunk, self._jacobian(chunk), add)
        return tuple(sums)

    def couplings(self, functions: Functions) -> list[tuple[int, slice, slice]]:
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

    def rotation(self, functions: Functions, index: int) -> tuple[np.ndarray, ...]:
        """A chunk's part of each function's probability under each doubt, and of `couplings`."""
        chunk, couplings = self.reader(index), self.couplings(functions)
        weight, jacobian = chunk["weight"], self._jacobian(chunk)
        scalars = np.zeros((12, len(weight)))
        scalars[:6] = [HBAR2 / 2 * weight * chunk["rotational"][:, a, b] for a, b in PAIRS]
        if "dipole" in chunk:
            scalars[9:] = weight * np.einsum("pi,pij->jp", chunk["dipole"], chunk["axes"])
        directions = np.linalg.solve(jacobian, chunk["coriolis"]).swapaxes(1, 2)
        directions *= HBAR2 / 2 * weight[:, None, None]
        marks = np.array([chunk["doubt"] & bit > 0 for bit in (LOOSE, STRAIGHT)]) * weight
        doubt = np.zeros((2, len(functions.masks)))
        sums = [np.zeros((m.stop - m.start, n.stop - n.start)) for _, m, n in couplings]

        def add(run: slice, x: np.ndarray) -> None:
            value, along = np.ascontiguousarray(x[:, 0]), directions[run] @ x[:, 1:]
            doubt[:] += marks[:, run] @ value**2
            for total, (term, rows, columns) in zip(sums, couplings, strict=True):
                if 6 <= term < 9:
                    total += value[:, rows].T @ along[:, term - 6, columns]
                elif term < 6 or "dipole" in chunk:
                    total += value[:, rows].T @ (scalars[term, run, None] * value[:, columns])

        self._visit(functions, chunk, jacobian, add)
        return doubt, *sums
