"""The Hamiltonian in Dunning's functions on every nucleus, integrated on Becke's grid.

One map stretches the distance from each nucleus. The functions are not orthogonal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nfgrid.electronic.angular import harmonic
from nfgrid.electronic.grids import SpaceGrid
from nfgrid.electronic.mapping import RadialMap, Stretch
from nfgrid.electronic.pencil import RIDGE, Eigenpairs, Wanted, lowest
from nfgrid.electronic.radial import RadialBasis, dunning_shells
from nfgrid.electronic.system import SymmetryBlock, System

_PIECE = 8192
"""Points whose table of functions is formed at once."""


class Term(NamedTuple):
    """The functions of one harmonic on one nucleus, and the rows of a block that they enter."""

    nucleus: int
    ell: int
    m: int
    sign: int
    rows: slice


def block_terms(system: System, basis: RadialBasis, block: SymmetryBlock) -> list[Term]:
    """Where there is a parity, a nucleus and its image share their rows."""
    terms, size = [], 0
    for nucleus, charge in enumerate(system.charges):
        partner = nucleus if system.partners is None else system.partners[nucleus]
        top = len(dunning_shells(basis.name, charge)) - 1
        for ell, m in system.harmonics(SymmetryBlock(block.order), top):
            sign = 1 if block.parity is None else (-1) ** (ell + block.parity)
            if partner < nucleus or (partner == nucleus and sign < 0):
                continue
            rows = slice(size, size := size + basis.count(ell, charge))
            terms.append(Term(nucleus, ell, m, 1, rows))
            if partner != nucleus:
                terms.append(Term(partner, ell, m, sign, rows))
    return terms


class _Piece:
    """Some of the grid's points, under one map."""

    def __init__(self, owner: "ManyCentres", mapping: RadialMap, start: int) -> None:
        self._owner, self._start, part = owner, start, slice(start, start + _PIECE)
        self.weights, self.potential = owner.weights[part], owner.potential[part]
        self._offsets = owner.points[part] - owner.system.positions[:, None]
        self.stretches = [Stretch(mapping, r) for r in owner.distances[:, part]]
        self._radial: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def radial(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """The functions b of a term, and their (u, u′ − u/r)."""
        if (key := (term.nucleus, term.ell)) not in self._radial:
            stretch, charge = self.stretches[term.nucleus], self._owner.system.charges[term.nucleus]
            b = self._owner.basis.functions(term.ell, charge, stretch.t)
            self._radial[key] = b, stretch.carry(b)
        return self._radial[key]

    def angular(self, term: Term) -> np.ndarray:
        """What multiplies (u, u′ − u/r) to give (χ, ∇χ), as (2, 4, points)."""
        owner, key = self._owner, (self._start, *term[:4])
        if key in owner.kept:
            return owner.kept[key]
        r = self.stretches[term.nucleus].r
        n = self._offsets[term.nucleus] / r[:, None]
        y, gradient = harmonic(term.ell, term.m, n, owner.system.axial)
        factors = term.sign * np.array([[y, *(gradient / r)], [0 * y, *(y * n.T)]]) / r
        if owner.system.axial:  # any other grid is too large to keep
            owner.kept[key] = factors
        return factors

    def table(self, terms: list[Term]) -> np.ndarray:
        """(χ, ∇χ) as (function, 4, point)."""
        table = np.zeros((terms[-1].rows.stop, 4, len(self.weights)))
        for term in terms:
            table[term.rows] += np.einsum("jnp,jkp->nkp", self.radial(term)[1], self.angular(term))
        return table


class ManyCentres:
    """The Hamiltonian of `system`, with `basis` on each nucleus, integrated on `grid`."""

    def __init__(self, system: System, basis: RadialBasis, grid: SpaceGrid) -> None:
        self.system, self.basis = system, basis
        self.points, self.weights = grid
        self.distances = np.linalg.norm(self.points - system.positions[:, None], axis=-1)
        self.potential = -system.charges @ (1 / self.distances)
        if system.potential is not None:
            self.potential += system.potential(grid.radii)
        self.kept: dict[tuple[int, ...], np.ndarray] = {}

    def solve(self, mapping: RadialMap, wanted: Wanted) -> dict[SymmetryBlock, Eigenpairs]:
        return self._solve(self._pieces(mapping), wanted)

    def loss_and_gradient(self, mapping: RadialMap, wanted: Wanted) -> tuple[float, np.ndarray]:
        kept = list(self._pieces(mapping)) if self.system.axial else []
        solved = self._solve(iter(kept) if kept else self._pieces(mapping), wanted)
        gradient = np.zeros_like(mapping.flow.parameters)
        for piece in kept or self._pieces(mapping):
            for block, pairs in solved.items():
                self._pull(piece, block_terms(self.system, self.basis, block), pairs, wanted[block])
            gradient += sum(stretch.gradient() for stretch in piece.stretches)
        return float(sum(wanted[block] @ solved[block].energies for block in wanted)), gradient

    def _pieces(self, mapping: RadialMap) -> Iterator[_Piece]:
        return (_Piece(self, mapping, start) for start in range(0, len(self.weights), _PIECE))

    def _solve(self, pieces: Iterator[_Piece], wanted: Wanted) -> dict[SymmetryBlock, Eigenpairs]:
        terms = {block: block_terms(self.system, self.basis, block) for block in wanted}
        sums = {block: np.zeros((2, *[own[-1].rows.stop] * 2)) for block, own in terms.items()}
        for piece in pieces:
            for block, (matrix, overlap) in sums.items():
                table = piece.table(terms[block])
                weighted, size = table * piece.weights, len(table)
                overlap += weighted[:, 0] @ table[:, 0].T
                weighted[:, 0] *= 2 * piece.potential
                matrix += weighted.reshape(size, -1) @ table.reshape(size, -1).T / 2
        charge = self.system.charges.sum()
        return {
            block: lowest(h + RIDGE * np.eye(len(h)), s, len(wanted[block]), charge)
            for block, (h, s) in sums.items()
        }

    @staticmethod
    def _pull(piece: _Piece, terms: list[Term], pairs: Eigenpairs, shares: np.ndarray) -> None:
        parts = [pairs.vectors[term.rows].T for term in terms]
        states = sum(
            np.einsum("jsp,jkp->skp", c @ piece.radial(term)[1], piece.angular(term))
            for c, term in zip(parts, terms, strict=True)
        )
        pushed = states * shares[:, None, None] * piece.weights
        pushed[:, 0] *= 2 * (piece.potential - pairs.energies[:, None])
        for c, term in zip(parts, terms, strict=True):
            cotangents = np.einsum("skp,jkp->jsp", pushed, piece.angular(term))
            piece.stretches[term.nucleus].pull(c @ piece.radial(term)[0], cotangents)
