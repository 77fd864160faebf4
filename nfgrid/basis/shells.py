"""The functions of a straight chain that do not spin about its axis, and a grid for them alone.

The axes are the stretches and then each bend's x and y, all with Hermite functions. A shell holds
every way to share each bend's quanta between its x and y, so turns about the axis map it onto
itself. A few combinations in it have ℓ = 0. Their integrals are the same at every turn, so they
need only a slice of the grid: the half-line x > 0, y = 0 of one bend, with the weight 2πx.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import roots_laguerre

from nfgrid.basis.families import functions
from nfgrid.basis.index_set import IndexSet, codes, places
from nfgrid.basis.selected import Selected

_MARGIN = 2
"""In steps of one quantum of a stretch, or two of the bends."""


def stretches(dimension: int) -> int:
    """How many of a chain's axes are stretches."""
    return (dimension + 2) // 3


def shells_of(quanta: np.ndarray) -> np.ndarray:
    """Each function's quanta in the stretches and in the bends."""
    first = stretches(quanta.shape[1])
    return np.hstack([quanta[:, :first], quanta[:, first::2] + quanta[:, first + 1 :: 2]])


def distinct(shells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different rows in order, and the place of each row among them."""
    keys = codes(shells, shells.max(axis=0) + 1)
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return shells[first], place


def _members(shells: np.ndarray) -> np.ndarray:
    """The functions of these shells, shell after shell."""
    first = (shells.shape[1] + 1) // 2
    quanta = np.hstack([shells[:, :first], np.kron(shells[:, first:], [[1, 0]])])
    for x in range(first, quanta.shape[1], 2):
        counts = quanta[:, x] + 1
        quanta = np.repeat(quanta, counts, axis=0)
        quanta[:, x + 1] = np.arange(len(quanta)) - np.repeat(np.cumsum(counts) - counts, counts)
        quanta[:, x] -= quanta[:, x + 1]
    return quanta


def whole_shells(
    quanta: np.ndarray, weights: Sequence[int], parities: Sequence[int], margin: bool = False
) -> Selected:
    """The shells of these functions and all below them, and on request those just beyond."""
    shells = distinct(shells_of(quanta))[0]
    first, units = stretches(len(weights)), np.eye(shells.shape[1], dtype=int)
    pairs = (units[first:, None] + units[first:]).reshape(-1, len(units))
    steps = np.vstack([0 * units[:1], units[:first], pairs])
    shells = shells[shells[:, first:].sum(axis=1) % 2 == 0]
    for _ in range(_MARGIN * margin):
        shells = distinct((shells[:, None] + steps).reshape(-1, len(units)))[0]
    return Selected(_members(shells), weights, parities)


@cache
def _still_in_shell(bends: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A shell's functions, and their combinations with ℓ = 0, each even or odd in the y's."""
    quanta = _members(np.array([[0] * (len(bends) + 1) + list(bends)]))
    steps, raising = np.eye(quanta.shape[1], dtype=int), np.zeros((len(quanta),) * 2)
    for x in range(len(bends) + 1, len(steps), 2):
        rows = np.flatnonzero(quanta[:, x])
        targets = places(quanta[rows] - steps[x] + steps[x + 1], quanta)
        raising[targets, rows] = np.sqrt(quanta[rows, x] * (quanta[rows, x + 1] + 1))
    momentum, odd = raising - raising.T, quanta[:, len(bends) + 2 :: 2].sum(axis=1) % 2
    values, vectors = np.linalg.eigh(momentum.T @ momentum + np.diag(odd / 4))
    return quanta, (vectors * (odd[:, None] == (values > 0.1)))[:, values < 0.5]


@lru_cache(maxsize=4)
def still_functions(basis: IndexSet) -> tuple[Any, np.ndarray]:
    """The combinations with ℓ = 0 as sparse orthonormal columns, and the block of each.

    They are in the order of the basis, so those of a lower polyad come first.
    """
    shells, first = distinct(shells_of(basis.quanta))[0], stretches(len(basis.weights))
    members, blocks = [], []
    for bends in distinct(shells[:, first:])[0]:
        quanta, vectors = _still_in_shell(tuple(bends.tolist()))
        own = shells[(shells[:, first:] == bends).all(axis=1), :first]
        own = np.pad(own, ((0, 0), (0, quanta.shape[1] - first)))
        members.append((own[:, None] + quanta).reshape(-1, quanta.shape[1]))
        blocks += [scipy.sparse.coo_array(vectors)] * len(own)
    rows = np.argsort(places(np.vstack(members), basis.quanta))
    columns = scipy.sparse.block_diag(blocks, "csr")[rows].tocsc()
    columns.eliminate_zeros()
    columns.sort_indices()
    columns = columns[:, np.argsort(columns.indices[columns.indptr[:-1]], kind="stable")]
    return columns, basis.irreps[columns.indices[columns.indptr[:-1]]]


def shell_means(basis: IndexSet, values: np.ndarray) -> np.ndarray:
    """For each function, the mean of `values` over its shell."""
    shell = distinct(shells_of(basis.quanta))[1]
    return (np.bincount(shell, values) / np.bincount(shell))[shell]


def sliced_axis(basis: IndexSet) -> int:
    """The x of the bend that is sliced. It is the outermost, which spares most work."""
    first = stretches(len(basis.weights))
    return next(k for k in basis.order if k >= first and (k - first) % 2 == 0)


def slice_rules(points: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Nodes and weights of the sliced x and y, as exact as two Gauss rules of so many points."""
    squares, weights = roots_laguerre(points // 2 + 1)
    x, zero = np.sqrt(squares), np.zeros(1)
    rules = (x, weights), (zero, np.ones(1))
    return [(q, w / functions("hermite", 1, q)[0][0] ** 2) for q, w in rules]


@lru_cache(maxsize=4)
def on_slice(basis: IndexSet) -> tuple[Selected, Any]:
    """A smaller basis, and the matrix that gives any vector's value and slope on the slice in it.

    At y = 0 only a value and a slope are left of a function of y, so two functions span them all.
    """
    y, quanta = sliced_axis(basis) + 1, basis.quanta.copy()
    n = basis.quanta[:, y]
    table = np.array(functions("hermite", max(basis.counts[y], 2), np.zeros(1)))[..., 0]
    quanta[:, y] = n % 2
    smaller = Selected(quanta, basis.weights, basis.parities)
    entries = places(quanta, smaller.quanta), np.arange(basis.size)
    factors = table[n % 2, n] / table[n % 2, n % 2]
    return smaller, scipy.sparse.csr_array((factors, entries), (smaller.size, basis.size))
