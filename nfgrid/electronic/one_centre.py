"""The Hamiltonian in radial functions times spherical harmonics about one centre.

With ψ = Σ u_c(r) Y_c / r,  E = ∫ [ ½ Σ (u_c′ − u_c/r)² + Σ u_c W_cc′ u_c′ ] dr,  where W is the
effective potential.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, qr
from scipy.linalg.lapack import dtrtri

from nfgrid.electronic.angular import effective_potential
from nfgrid.electronic.grids import SpaceGrid
from nfgrid.electronic.mapping import RadialMap, Stretch
from nfgrid.electronic.pencil import RIDGE, Eigenpairs, Wanted, lowest
from nfgrid.electronic.radial import RadialBasis
from nfgrid.electronic.system import SymmetryBlock, System


class Channel(NamedTuple):
    """The radial functions of one l on the grid, with their kinetic and overlap matrices.

    They are the combinations `mixing` of the basis's own functions.
    """

    mixing: np.ndarray
    u: np.ndarray
    kinetic: np.ndarray
    overlap: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray, weights: np.ndarray, condition: bool = False) -> "Channel":
        """From (u, u′ − u/r). `condition` makes the functions orthonormal in T + S first.

        Functions of log r reach so near the centre that T itself would lose every digit.
        """
        mixing = np.eye(table.shape[1])
        if condition:
            rows = np.concatenate([*(table * np.sqrt(weights)), RIDGE**0.5 * mixing], axis=1)
            mixing = dtrtri(qr(rows.T, mode="raw", check_finite=False)[1])[0].T
            table = mixing @ table
        overlap, kinetic = (table * weights) @ table.mT
        return cls(mixing, table[0], kinetic / 2 + RIDGE * mixing @ mixing.T, overlap)


def lowest_in_channels(
    channels: Sequence[Channel], weighted_potential: np.ndarray, count: int, charge: float
) -> Eigenpairs:
    """The lowest states of radial channels that a potential couples.

    Parameters
    ----------
    channels
        One for each spherical harmonic.
    weighted_potential
        The effective potential times the grid's weights, as (channel, channel, point).
    count, charge
        As for `lowest`.

    Returns
    -------
    Eigenpairs
        The vectors are in the basis's own functions, one channel after another.
    """
    u = np.stack([channel.u for channel in channels])
    _, n, points = u.shape
    matrix = block_diag(*(channel.kinetic for channel in channels))
    for c, row in enumerate(weighted_potential):
        right = (row[c:, None] * u[c:]).reshape(-1, points)
        matrix[c * n : (c + 1) * n, c * n :] += u[c] @ right.T
    overlap = block_diag(*(channel.overlap for channel in channels))
    energies, vectors = lowest(matrix, overlap, count, charge)
    mixing = np.stack([channel.mixing for channel in channels])
    return Eigenpairs(energies, (mixing.mT @ vectors.reshape(-1, n, count)).reshape(-1, count))


class OneCentre:
    """The Hamiltonian of `system` in `basis` times harmonics up to `l_max`, on a radial `grid`.

    Dunning's functions are here those of the nucleus at the centre.
    """

    def __init__(self, system: System, basis: RadialBasis, l_max: int, grid: SpaceGrid) -> None:
        self.system, self.basis, self.l_max = system, basis, l_max
        self.r, self.weights = grid
        self._charge = float(system.charges.sum())
        self._potentials: dict[SymmetryBlock, np.ndarray] = {}

    def solve(self, mapping: RadialMap, wanted: Wanted) -> dict[SymmetryBlock, Eigenpairs]:
        return {block: pairs for block, pairs, _ in self._blocks(Stretch(mapping, self.r), wanted)}

    def loss_and_gradient(self, mapping: RadialMap, wanted: Wanted) -> tuple[float, np.ndarray]:
        stretch, loss = Stretch(mapping, self.r), 0.0
        for block, (energies, vectors), functions in self._blocks(stretch, wanted):
            loss += wanted[block] @ energies
            parts = vectors.reshape(len(functions), -1, len(energies))
            b = np.stack([c.T @ f for c, f in zip(parts, functions, strict=True)], axis=1)
            u, slope = stretch.carry(b)  # (channel, state, point)
            pushed = np.einsum("cdp,dsp->csp", self._potential(block), u)
            of_u = 2 * (pushed - energies[:, None] * self.weights * u)
            cotangents = np.stack([of_u, self.weights * slope]) * wanted[block][:, None]
            stretch.pull(b.reshape(3, -1, len(self.r)), cotangents.reshape(2, -1, len(self.r)))
        return float(loss), stretch.gradient()

    def _potential(self, block: SymmetryBlock) -> np.ndarray:
        if block not in self._potentials:
            harmonics = self.system.harmonics(block, self.l_max)
            potential = effective_potential(self.system, harmonics, self.r)
            self._potentials[block] = potential * self.weights
        return self._potentials[block]

    def _blocks(
        self, stretch: Stretch, wanted: Wanted
    ) -> Iterator[tuple[SymmetryBlock, Eigenpairs, list[np.ndarray]]]:
        """Each block's solution, with the functions b of each of its channels."""
        shared = self.basis.logarithmic  # Hermite functions are the same for every l
        functions: dict[int, np.ndarray] = {}
        channels: dict[int, Channel] = {}
        for block, weights in wanted.items():
            degrees = [0 if shared else ell for ell, _ in self.system.harmonics(block, self.l_max)]
            for ell in set(degrees) - set(functions):
                functions[ell] = self.basis.functions(ell, self._charge, stretch.t)
                channels[ell] = Channel.of(stretch.carry(functions[ell]), self.weights, shared)
            own = [channels[ell] for ell in degrees]
            pairs = lowest_in_channels(own, self._potential(block), len(weights), self._charge)
            yield block, pairs, [functions[ell] for ell in degrees]
