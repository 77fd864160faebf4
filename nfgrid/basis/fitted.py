"""A quadrature that keeps only the points at which some known states live."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nfgrid.basis.families import gauss
from nfgrid.basis.index_set import IndexSet, codes
from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import COST_UNIT, Axis, Quadrature, folded
from nfgrid.basis.shells import slice_rules, sliced_axis

_DEAREST = 60.0


def along(index_set: IndexSet, vectors: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Vectors (functions, ...) with an index for each of `axes`, and one for all the others."""
    quanta, counts = index_set.quanta, np.array(index_set.counts)
    others = codes(np.where(np.isin(np.arange(len(counts)), axes), 0, quanta), counts)
    lines, line = np.unique(others, return_inverse=True)
    table = np.zeros((*counts[list(axes)], len(lines), *vectors.shape[1:]))
    table[(*quanta[:, list(axes)].T, line)] = vectors
    return table


def density_matrices(index_set: IndexSet, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each axis, the states' mean density matrix (n, n), with the other axes summed over."""
    rows = (along(index_set, vectors, [k]).reshape(n, -1) for k, n in enumerate(index_set.counts))
    return tuple(table @ table.T / vectors.shape[1] for table in rows)


@dataclass(frozen=True, eq=False)
class FittedRule:
    """A product of Gauss rules of `points` nodes, without its least probable points.

    They hold the share `dropped` of the states, if the axes are taken as independent.
    `densities` comes from `density_matrices`; an axis with None keeps all its nodes.
    """

    densities: tuple[np.ndarray | None, ...]
    points: tuple[int, ...]
    dropped: float
    sliced: bool = False
    """Whether it serves only a straight chain's states of ℓ = 0; see `nfgrid.basis.shells`."""

    def __call__(self, basis: Basis) -> Quadrature:
        axes, shares = [], np.ones(1)
        rules = [gauss(*pair) for pair in zip(basis.families, self.points, strict=True)]
        cut = [x := sliced_axis(basis.polyad), x + 1] if self.sliced else []
        if cut:
            rules[x : x + 2] = slice_rules(self.points[x])
        for k, (density, (q, w)) in enumerate(zip(self.densities, rules, strict=True)):
            if density is None:
                axes.append(Axis(q, np.zeros(len(q), int), w[:, None]))
                continue
            values = basis.table(k, q)[0, : len(density)]
            mass = w * np.einsum("mi,mn,ni->i", values, density, values).clip(0)
            if basis.polyad.parities[k] and k not in cut:
                mass = (mass + mass[::-1]) / 2
            costs = -np.log(mass / mass.max() + np.exp(-_DEAREST))
            axes.append(Axis(q, (costs / COST_UNIT + 1e-6).astype(int), w[:, None]))
            shares = np.convolve(shares, np.bincount(axes[-1].costs, mass / mass.sum()))
        beyond = np.cumsum(shares[::-1])[::-1]
        return folded(axes, int((beyond > self.dropped).sum()) - 1, basis.polyad, cut)
