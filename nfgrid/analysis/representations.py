"""Each state's irreducible representation in the full group, and its degenerate partners."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from nfgrid.basis.polyad import Basis
from nfgrid.symmetry.blocks import block_signs
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.permutations import Element

_TABLE = 400_000
"""The most values of basis functions that are held at once."""
_LINKED = 0.3
"""Two states are partners if the group turns at least this share of one into the other."""


def _values(basis: Basis, vectors: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The states at points q, (points, states), without the functions that hardly count."""
    weights = (vectors**2).max(axis=1)
    order = np.argsort(weights)
    rows = order[np.cumsum(weights[order]) > 1e-7]
    quanta, vectors, found = basis.polyad.quanta[rows], vectors[rows], []
    for points in np.array_split(q, 1 + len(q) * len(rows) // _TABLE):
        products = np.ones((len(rows), len(points)))
        for k, degrees in enumerate(quanta.T):
            products *= basis.table(k, points[:, k])[0, degrees]
        found.append(products.T @ vectors)
    return np.concatenate(found)


def group_matrices(
    group: SymmetryGroup,
    generators: Sequence[str],
    samples: xr.Dataset | None,
    basis: Basis,
    vectors: np.ndarray,
) -> np.ndarray:
    """D (elements, states, states), such that ψₙ(g x) = Σₘ ψₘ(x) Dₘₙ(g) for geometries x.

    It is fitted by least squares, which is exact on any points if the states are converged and
    every level has all its partners. `samples` is None if the `generators` make the whole group.
    """
    atoms, count = len(group.elements[0].order), vectors.shape[1]
    blocks = basis.polyad.irreps[np.abs(vectors).argmax(axis=0)]
    signs = {h: table[blocks] for h, table in block_signs(generators, atoms).items()}
    if samples is None:
        return np.array([np.diag(signs[element]) for element in group.elements])
    values = np.array([_values(basis, vectors, q) for q in samples["q"].values])
    values *= samples["factor"].values[..., None]
    # A rare point stands for a large volume, and must not outvote the rest.
    sizes = (values**2).sum(axis=(0, 2))
    values /= np.sqrt(1 + sizes / (3 * np.median(sizes[sizes > 1e-3 * sizes.mean()])))[:, None]
    firsts = (Element.parse(name, atoms) for name in samples["element"].values)
    sums = {
        h.after(first): overlaps * sign
        for first, overlaps in zip(firsts, values[0].T @ values, strict=True)
        for h, sign in signs.items()
    }
    # The reflections of the points count too, at no cost.
    whole = [sum(s[:, None] * sums[g.after(h)] for h, s in signs.items()) for g in group.elements]
    return np.linalg.solve(whole[0] + 1e-12 * np.trace(whole[0]) * np.eye(count), np.array(whole))


def classified(group: SymmetryGroup, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each state's representation, and the share of the state that belongs to it.

    Two levels that are closer than their errors may come out mixed. They then share their names
    between them, so that each representation keeps its count.
    """
    shares = (group.projectors @ np.einsum("gii->gi", matrices)).clip(0, 1)
    count = shares.shape[1]
    names, mixed = shares.argmax(axis=0), np.flatnonzero(shares.max(axis=0) < 0.8)
    if len(mixed):
        totals = shares[:, mixed].sum(axis=1)
        places = np.floor(totals).astype(int)
        spare = max(len(mixed) - places.sum(), 0)
        places[np.argsort(places - totals)[:spare]] += 1
        offered = np.repeat(np.arange(len(places)), places)
        rows, columns = linear_sum_assignment(shares[np.ix_(offered, mixed)], maximize=True)
        names[mixed[columns]] = offered[rows]
    return names, shares[names, np.arange(count)]


def multiplets(group: SymmetryGroup, matrices: np.ndarray, names: np.ndarray) -> list[np.ndarray]:
    """The states of each level. Partners that lie beyond the last state are missing."""
    sizes = group.dimensions[names]
    links = (matrices**2).mean(axis=0) * sizes * (names[:, None] == names)
    links, free, levels = (links + links.T) / 2, np.ones(len(names), bool), []
    for state, size in enumerate(sizes):
        if free[state]:
            free[state] = False
            others = np.argsort(-links[state] * free, kind="stable")[: size - 1]
            others = others[free[others] & (links[state, others] > _LINKED)]
            free[others] = False
            levels.append(np.sort(np.append(state, others)))
    return levels
