"""The pairs of basis functions that a matrix needs, built up one axis at a time.

After some axes are contracted, an intermediate has a row for each pair (A, B) of products over
those axes. The next axis turns it into rows for (m A, n B). Pairs that allow about the same m
and n form a group, which is one matrix product. Pairs outside the polyad, and those that symmetry
will cancel, are dropped as early as possible.
"""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nfgrid.basis.index_set import IndexSet

_FUNCTIONS_PER_BIN = 150
"""Finer groups waste fewer rows, and coarser ones fewer calls."""


@dataclass(frozen=True)
class Group:
    """Input `rows` times the (m, n) of `products`, as m·count + n, give `results` (m n, row)."""

    rows: slice
    products: np.ndarray
    results: slice


@dataclass(frozen=True)
class Level:
    """The contraction of one axis."""

    axis: int
    groups: list[Group]
    kept: np.ndarray
    """The result behind each input row of the next level, or behind each matrix element."""

    @property
    def rows(self) -> int:
        return self.groups[-1].rows.stop

    @property
    def results(self) -> int:
        return self.groups[-1].results.stop

    @cached_property
    def restored(self) -> np.ndarray:
        """The inverse of `kept`, with its length in place of a dropped result."""
        inverse = np.full(self.results, len(self.kept))
        inverse[self.kept] = np.arange(len(self.kept))
        return inverse

    @cached_property
    def packed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For compiled loops: each group's rows, products and first result; all the products; and
        the row that each result becomes, or −1."""
        ends = np.cumsum([len(group.products) for group in self.groups])
        groups = [
            (g.rows.start, g.rows.stop, end - len(g.products), end, g.results.start)
            for g, end in zip(self.groups, ends, strict=True)
        ]
        rows = np.full(self.results, -1, np.int32)
        rows[self.kept] = np.arange(len(self.kept))
        return np.array(groups), np.concatenate([group.products for group in self.groups]), rows


@dataclass(frozen=True)
class Pairs:
    """`levels` runs from the outermost axis inwards. The outermost's results are a flat vector."""

    polyad: IndexSet
    levels: list[Level]

    def _sizes(self) -> list[int]:
        return [len(members) for members in self.polyad.blocks.values()]

    def matrices(self, flat: np.ndarray) -> list[np.ndarray]:
        """The block of each irreducible representation."""
        sizes, blocks = self._sizes(), []
        places = np.split(self.levels[0].kept, np.cumsum(np.square(sizes))[:-1])
        for size, place in zip(sizes, places, strict=True):
            half = flat[place].reshape(size, size)
            blocks.append(half + half.T)
        return blocks

    def diagonals(self, flat: np.ndarray) -> list[np.ndarray]:
        """As `matrices`, for pairs that were made with `diagonal`."""
        return np.split(2 * flat[self.levels[0].kept], np.cumsum(self._sizes())[:-1])

    def flattened(self, blocks: list[np.ndarray]) -> np.ndarray:
        """Symmetric blocks, or their diagonals, in the flat order."""
        flat = np.zeros(self.levels[0].results)
        flat[self.levels[0].kept] = np.concatenate([block.ravel() for block in blocks])
        return flat


def _binned(room: np.ndarray) -> np.ndarray:
    """How many m each inner product allows, rounded up to a few values."""
    ordered = np.sort(room)
    bins = max(3, int(room.sum()) // _FUNCTIONS_PER_BIN)
    shares = np.linspace(0, room.sum(), bins + 1)[1:]
    tops = np.unique(ordered[np.searchsorted(np.cumsum(ordered), shares - 0.5)])
    return tops[np.searchsorted(tops, room)]


def _span(masks: list[int]) -> list[int]:
    span = {0}
    for mask in masks:
        span |= {mask ^ other for other in span}
    return list(span)


@lru_cache(maxsize=4)
def _build(polyad: IndexSet, diagonal: bool) -> Pairs:
    inward = polyad.order
    left = right = source = np.zeros(1, np.int32)
    irreps = np.zeros(1, np.int32)
    built: list[tuple[int, list[Group]]] = []
    kept: list[np.ndarray] = []
    for depth, extension in zip(reversed(range(len(inward))), polyad.extensions, strict=True):
        axis, count = inward[depth], len(extension)
        extension, parity = extension.astype(np.int32), polyad.parities[axis]
        room = _binned((extension >= 0).sum(axis=0)).astype(np.int32)
        curable, mismatch = _span([polyad.parities[k] for k in inward[:depth]]), irreps[left]
        mismatch ^= irreps[right]
        allowed = np.isin(mismatch, curable) + 2 * np.isin(mismatch ^ parity, curable)
        keys = (room[left] * (count + 1) + room[right]) * 4 + allowed
        ranking = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        left, right, keys = left[ranking], right[ranking], keys[ranking]
        kept.append(source[ranking].astype(np.intp))

        groups, found, done = [], [], 0
        edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]
        for rows in map(slice, edges, edges[1:]):
            m, n = np.indices((room[left[rows.start]], room[right[rows.start]])).reshape(2, -1)
            wanted = (keys[rows.start] >> (m + n) % 2 & 1 == 1) & ((m == n) | (not diagonal))
            m, n = m[wanted], n[wanted]
            a, b = extension[:, left[rows]][m].ravel(), extension[:, right[rows]][n].ravel()
            valid = np.flatnonzero((a >= 0) & (b >= 0))
            found.append((a[valid], b[valid], valid + done))
            groups.append(Group(rows, m * count + n, slice(done, done + len(a))))
            done += len(a)
        built.append((axis, groups))

        degree, inner = np.nonzero(extension >= 0)
        grown = np.empty(len(degree), np.int32)
        grown[extension[degree, inner]] = irreps[inner] ^ (degree % 2 * parity)
        irreps = grown
        if depth:
            left, right, source = map(np.concatenate, zip(*found, strict=True))

    row, column, done = np.empty(polyad.size, int), np.empty(polyad.size, int), 0
    for members in polyad.blocks.values():
        stride = 1 if diagonal else len(members)
        row[members] = done + np.arange(len(members)) * stride
        column[members] = 0 if diagonal else np.arange(len(members))
        done += stride * len(members)
    elements = np.empty(done, np.intp)
    for a, b, results in found:
        elements[row[a] + column[b]] = results
    levels = [Level(*level, k) for level, k in zip(built, [*kept[1:], elements], strict=True)]
    return Pairs(polyad, levels[::-1])


_BUILDING = threading.Lock()


def pairs_of(polyad: IndexSet, diagonal: bool = False) -> Pairs:
    """The pairs of a basis, or only those of each function with itself. Built once a process."""
    with _BUILDING:
        return _build(polyad, diagonal)
