"""H·x with no matrix: to the grid one coordinate at a time, through the form, and back.

An intermediate is (terms, nodes, inner products, vectors), whose terms are the value and the
derivative along each axis passed so far. Only the array API is used.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from array_api_compat import array_namespace

from nfgrid.basis.index_set import IndexSet
from nfgrid.operators.contraction import Tables, workspace
from nfgrid.operators.tree import Tree, take_or_zero

Visit = Callable[[slice, Any], Any]
"""Takes some points and (φ, ∇φ) there, (points, d + 1, vectors); returns None, or what to integrate
against the same. That may have more vectors, and may lack the gradient."""


class _Transform:
    def __init__(self, xp: Any, polyad: IndexSet, tables: Tables, tree: Tree, visit: Visit) -> None:
        self.xp, self.tree, self.visit = xp, tree, visit
        self.tables = [tables[k][:, : polyad.counts[k]] for k in polyad.order]
        self.inner, self.padding, self.packing = [], [], []
        for extension in reversed(polyad.extensions):
            flat = extension.ravel()
            self.inner.append(extension.shape[1])
            self.padding.append(np.where(flat < 0, flat.max() + 1, flat))
            self.packing.append(np.argsort(self.padding[-1], kind="stable")[: flat.max() + 1])

    def through(self, depth: int, start: int, stop: int, x: Any) -> Any:
        xp, (terms, parents, _, vectors) = self.xp, x.shape
        if depth == len(self.tables):
            result = self.visit(slice(start, stop), xp.permute_dims(x[:, :, 0, :], (1, 0, 2)))
            return None if result is None else xp.permute_dims(result, (1, 0, 2))[:, :, None, :]
        branch, inner = self.tree.branch(depth, start, stop), self.inner[depth]
        value, slope = (xp.asarray(table[:, branch.used]) for table in self.tables[depth])
        if depth + 1 < len(self.tables):
            x = take_or_zero(xp, [x], self.padding[depth], 2)
        x = xp.reshape(x, (terms, parents, -1, inner * vectors))
        x = xp.concat([xp.matrix_transpose(value) @ x, xp.matrix_transpose(slope) @ x[:1, ...]])
        x = branch.collect(xp, xp.reshape(x, (terms + 1, -1, inner, vectors)), 1)

        batch = len(branch.places)
        if depth + 1 < len(self.tables):
            width = max(self.tables[depth + 1].shape[1:]) * self.inner[depth + 1]
            batch = workspace(xp) // 4 // ((terms + 2) * width * vectors)
        parts = [
            self.through(depth + 1, first, last, x[:, run, ...])
            for run, first, last in branch.batches(batch)
        ]
        if parts[0] is None:
            return None
        y, vectors = branch.spread(xp, parts, 1), parts[0].shape[-1]
        y = xp.reshape(y, (y.shape[0], parents, -1, inner * vectors))
        first = value @ y[:1, ...]
        if y.shape[0] > 1:
            first = first + slope @ y[terms:, ...]
        y = xp.concat([first, value @ y[1:terms, ...]]) if y.shape[0] > 2 else first
        y = xp.reshape(y, (y.shape[0], parents, -1, vectors))
        if depth + 1 < len(self.tables):
            y = xp.take(y, xp.asarray(self.packing[depth]), axis=2)
        return y


def _in_tree_order(xp: Any, polyad: IndexSet, form: Any) -> Any:
    rows = xp.asarray(np.array([0, *(k + 1 for k in polyad.order)]))
    return xp.take(xp.take(form, rows, axis=1), rows, axis=2)


def apply(polyad: IndexSet, tables: Tables, tree: Tree, form: Any, vectors: Any) -> Any:
    """H·vectors, (size, count), for a weighted form (points, d + 1, d + 1).

    On a grid that symmetry folded, only the rows of each vector's own representation are right.
    """
    xp = array_namespace(form, vectors)
    form = _in_tree_order(xp, polyad, form)
    transform = _Transform(xp, polyad, tables, tree, lambda run, x: form[run, ...] @ x)
    return transform.through(0, 0, tree.size, vectors[None, None, ...])[0, 0, ...]


def expectations(
    polyad: IndexSet, tables: Tables, tree: Tree, form: Any, scalars: Any, vectors: Any
) -> Any:
    """Each vector's energy, and then its mean of each weighted scalar (count, points)."""
    xp = array_namespace(form, vectors)
    form, sums = _in_tree_order(xp, polyad, form), []

    def visit(run: slice, x: Any) -> None:
        energy = xp.sum(xp.sum(x * (form[run, ...] @ x), axis=0), axis=0, keepdims=True)
        sums.append(xp.concat([energy, scalars[:, run] @ x[:, 0, :] ** 2]))

    _Transform(xp, polyad, tables, tree, visit).through(0, 0, tree.size, vectors[None, None, ...])
    return xp.sum(xp.stack(sums), axis=0)


def on_grid(polyad: IndexSet, tables: Tables, tree: Tree, vectors: Any, visit: Visit) -> Any:
    """Shows `visit` the vectors' values and gradients at all points in turn, in the axes' order.

    Gives the integrals of what it returns, (size, count), if it returns anything.
    """
    xp, rows = vectors.__array_namespace__(), np.array([0, *np.array(polyad.order) + 1])

    def reordered(run: slice, x: Any) -> Any:
        y = visit(run, x[:, np.argsort(rows)])
        return y if y is None or y.shape[1] == 1 else y[:, rows]

    transform = _Transform(xp, polyad, tables, tree, reordered)
    found = transform.through(0, 0, tree.size, vectors[None, None, ...])
    return None if found is None else found[0, 0, ...]
