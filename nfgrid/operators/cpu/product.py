"""`nfgrid.operators.product`, depth first through the points, with no padding.

The functions are sorted so that those which differ only on the outermost axis lie together, and
so on inwards. A row of an intermediate holds each term's vectors in turn.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfgrid.basis.index_set import IndexSet
from nfgrid.kernels.loops import compiled
from nfgrid.operators.contraction import Tables
from nfgrid.operators.tree import Tree

Array = np.ndarray
Index = np.uint64
_MOST_VECTORS = 48
"""More at once would crowd the intermediates out of the cache."""


class _Lines(NamedTuple):
    """At each depth, the runs of rows that become one row of the next."""

    order: Array
    lengths: Array
    edges: Array
    """Those of depth k are `lengths[edges[k]:edges[k + 1]]`."""


@lru_cache(maxsize=4)
def _lines(polyad: IndexSet) -> _Lines:
    quanta = polyad.quanta[:, polyad.order]
    order, lengths = np.lexsort(quanta.T), []
    quanta = quanta[order]
    while quanta.shape[1]:
        feet = np.flatnonzero(quanta[:, 0] == 0)
        lengths.append(np.diff(feet, append=len(quanta)))
        quanta = quanta[feet, 1:]
    return _Lines(order, np.concatenate(lengths), np.cumsum([0, *map(len, lengths)]))


@compiled
def _gather(
    y: Array, to: int, x: Array, start: int, stride: int, width: int, c: Array, at: int, count: int
) -> None:
    """y[to:] += Σₙ c[at + n] · x[start + n · stride:], over `width` numbers."""
    o, i, s, k = Index(to), Index(start), Index(stride), Index(at)
    for _ in range(count // 4):
        c0, c1, c2, c3 = c[k], c[k + Index(1)], c[k + Index(2)], c[k + Index(3)]
        for step in range(Index(width)):
            j = i + Index(step)
            y[o + Index(step)] += (
                c0 * x[j] + c1 * x[j + s] + c2 * x[j + s + s] + c3 * x[j + s + s + s]
            )
        i, k = i + Index(4) * s, k + Index(4)
    for _ in range(count % 4):
        c0 = c[k]
        for step in range(Index(width)):
            y[o + Index(step)] += c0 * x[i + Index(step)]
        i, k = i + s, k + Index(1)


@compiled
def _scatter(
    y: Array, to: int, stride: int, x: Array, start: int, width: int, c: Array, at: int, count: int
) -> None:
    """y[to + n · stride:] += c[at + n] · x[start:], for each n."""
    o, i = Index(to), Index(start)
    for n in range(count):
        factor = c[Index(at + n)]
        for step in range(Index(width)):
            y[o + Index(step)] += factor * x[i + Index(step)]
        o += Index(stride)


@compiled
def _clear(x: Array, start: int, stop: int) -> None:
    for k in range(Index(start), Index(stop)):
        x[k] = 0


@compiled
def _intermediates(lines: _Lines, vectors: Array) -> tuple[Array, Array]:
    """One buffer for the vectors and every depth's intermediate, and where each of them starts."""
    (size, v), d = vectors.shape, len(lines.edges) - 1
    starts = np.zeros(d + 2, np.int64)
    starts[1] = size * v
    for k in range(d):
        starts[k + 2] = starts[k + 1] + (lines.edges[k + 1] - lines.edges[k]) * (k + 2) * v
    x = np.zeros(starts[-1], vectors.dtype)
    x[: size * v] = vectors.ravel()
    return x, starts


@compiled
def _walk(
    node: Array, table: Array, lines: _Lines, form: Array, vectors: Array, scalars: Array
) -> tuple[Array, Array]:
    """H·vectors; or, if there are `scalars`, the means of the form and of each of them."""
    (points, d), (size, v), most = node.shape, vectors.shape, table.shape[3]
    x, starts = _intermediates(lines, vectors)
    y = np.zeros_like(x)
    c, entries, leaf, shared = table.ravel(), form.ravel(), int(starts[d]), 0
    means = np.zeros((len(scalars), v))
    for point in range(points):
        for k in range(shared, d):
            at, width, row, to = (
                (k * table.shape[1] + node[point, k]) * 2 * most,
                (k + 1) * v,
                starts[k],
                starts[k + 1],
            )
            _clear(x, to, starts[k + 2])
            _clear(y, to, starts[k + 2])
            for line in range(lines.edges[k], lines.edges[k + 1]):
                count = lines.lengths[line]
                _gather(x, to, x, row, width, width, c, at, count)
                _gather(x, to + width, x, row, width, v, c, at + most, count)
                row, to = row + count * width, to + width + v
        for term in range(d + 1):
            at = (point * (d + 1) + term) * (d + 1)
            _gather(y, leaf + term * v, x, leaf, v, v, entries, at, d + 1)
        shared = 0
        while (
            point + 1 < points and shared < d - 1 and node[point, shared] == node[point + 1, shared]
        ):
            shared += 1
        if len(scalars):
            for term in range(d + 1):
                for n in range(Index(v)):
                    means[0, n] += x[Index(leaf + term * v) + n] * y[Index(leaf + term * v) + n]
            for mark in range(1, len(scalars)):
                if scalars[mark, point]:
                    for n in range(Index(v)):
                        means[mark, n] += scalars[mark, point] * x[Index(leaf) + n] ** 2
            continue
        for k in range(d - 1, shared - 1, -1):
            at, width, row, to = (
                (k * table.shape[1] + node[point, k]) * 2 * most,
                (k + 1) * v,
                starts[k],
                starts[k + 1],
            )
            for line in range(lines.edges[k], lines.edges[k + 1]):
                count = lines.lengths[line]
                _scatter(y, row, width, y, to, width, c, at, count)
                _scatter(y, row, width, y, to + width, v, c, at + most, count)
                row, to = row + count * width, to + width + v
    return y[: size * v].reshape(size, v), means


@compiled
def _combine(
    node: Array, table: Array, lines: _Lines, form: Array, vectors: Array, out: Array, column: int
) -> None:
    """The way of `_walk` to the points, where each row of the form goes to `out`, from `column`.

    Both spell that way out, since a function for it makes `_walk` over a tenth slower.
    """
    (points, d), v, most = node.shape, vectors.shape[1], table.shape[3]
    x, starts = _intermediates(lines, vectors)
    c, entries, y = table.ravel(), form.ravel(), out.ravel()
    for point in range(points):
        shared = 0
        while point and shared < d - 1 and node[point, shared] == node[point - 1, shared]:
            shared += 1
        for k in range(shared, d):
            at, width = (k * table.shape[1] + node[point, k]) * 2 * most, (k + 1) * v
            row, to = starts[k], starts[k + 1]
            _clear(x, to, starts[k + 2])
            for line in range(lines.edges[k], lines.edges[k + 1]):
                count = lines.lengths[line]
                _gather(x, to, x, row, width, width, c, at, count)
                _gather(x, to + width, x, row, width, v, c, at + most, count)
                row, to = row + count * width, to + width + v
        for term in range(len(out)):
            to = (term * points + point) * out.shape[2] + column
            _clear(y, to, to + v)
            at = (point * len(out) + term) * (d + 1)
            _gather(y, to, x, int(starts[d]), v, v, entries, at, d + 1)


def _table(polyad: IndexSet, tables: Tables, kind: np.dtype) -> Array:
    """(depth, node, value or slope, function)."""
    counts = polyad.counts
    table = np.zeros((len(tables), max(t.shape[2] for t in tables), 2, max(counts)), kind)
    for own, k in zip(table, polyad.order, strict=True):
        own[: tables[k].shape[2], :, : counts[k]] = tables[k][:, : counts[k]].transpose(2, 0, 1)
    return table


def _run(
    polyad: IndexSet, tables: Tables, tree: Tree, form: Array, scalars: Array, vectors: Array
) -> Array:
    lines, kind = _lines(polyad), vectors.dtype
    table = _table(polyad, tables, kind)
    rows = np.array([0, *(k + 1 for k in polyad.order)])
    entries = (len(rows) * rows[:, None] + rows).ravel()
    form = form.reshape(len(form), -1).astype(kind, copy=False).take(entries, 1).reshape(form.shape)
    found = np.empty(
        (len(scalars) or len(vectors), vectors.shape[1]), float if len(scalars) else kind
    )
    for columns in np.array_split(range(vectors.shape[1]), -(-vectors.shape[1] // _MOST_VECTORS)):
        count, run = len(columns), slice(columns[0], columns[-1] + 1)
        padded = vectors[:, run].take(lines.order, 0)
        if count % 8:
            padded = np.pad(padded, ((0, 0), (0, -count % 8)))
        images, means = _walk(tree.node, table, lines, form, np.ascontiguousarray(padded), scalars)
        if len(scalars):
            found[:, run] = means[:, :count]
        else:
            found[lines.order, run] = images[:, :count]
    return found


def apply(polyad: IndexSet, tables: Tables, tree: Tree, form: Array, vectors: Array) -> Array:
    return _run(polyad, tables, tree, form, np.zeros((0, 0)), vectors)


def expectations(
    polyad: IndexSet, tables: Tables, tree: Tree, form: Array, scalars: Array, vectors: Array
) -> Array:
    return _run(polyad, tables, tree, form, np.pad(scalars, ((1, 0), (0, 0))), vectors)


def combinations(
    polyad: IndexSet, tables: Tables, tree: Tree, form: Array, vectors: Array, batch: int
) -> Iterator[tuple[slice, Array]]:
    """A form (points, rows, d + 1) times the vectors' (φ, ∇φ), for `batch` points at a time.

    Each result is (rows, points, vectors), and the next one overwrites it.
    """
    lines, kind, count = _lines(polyad), vectors.dtype, vectors.shape[1]
    table, rows = _table(polyad, tables, kind), form.shape[1]
    form = np.ascontiguousarray(form[:, :, [0, *(k + 1 for k in polyad.order)]], kind)
    padded = np.pad(vectors[lines.order], ((0, 0), (0, -count % 32)))
    columns = range(0, count, 2 * _MOST_VECTORS)
    parts = [padded[:, n : n + 2 * _MOST_VECTORS].copy() for n in columns]
    buffer = np.empty(rows * batch * padded.shape[1], kind)
    for start in range(0, tree.size, batch):
        run = slice(start, min(start + batch, tree.size))
        out = buffer[: rows * (run.stop - start) * padded.shape[1]].reshape(rows, -1, len(padded.T))
        for column, part in zip(columns, parts, strict=True):
            _combine(tree.node[run], table, lines, form[run], part, out, column)
        yield run, out[:, :, :count]
