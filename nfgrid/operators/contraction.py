"""The matrix of a form on a grid, one coordinate at a time, and the transpose of that map.

H = X + Xᵀ, where X takes the upper triangle of each point's form with its diagonal halved. With
the rows of the form ordered (value, the axis to contract, the other axes), three kinds of term are
left after each axis: value–value, value–derivative and derivative–derivative. Each kind is an
array (pairs, terms, nodes).

Everything here uses the array API alone, so it runs under NumPy and JAX. The tree is walked
depth first, in batches whose intermediates stay in the cache.
"""

from typing import Any

import numpy as np
from array_api_compat import array_namespace, is_numpy_namespace

from nfgrid.operators.pairs import Level, Pairs
from nfgrid.operators.tree import Branch, Tree, join, take_or_zero

Tables = tuple[np.ndarray, ...]
"""For each axis the values and derivatives of its functions at its nodes, (2, n, nodes)."""


def workspace(xp: Any) -> int:
    """How many numbers an intermediate should hold: a cache's worth, or enough to fill a GPU."""
    return 600_000 if is_numpy_namespace(xp) else 50_000_000


class Walk:
    """What the walk over a chunk needs, however it is done."""

    def __init__(self, xp: Any, pairs: Pairs, tables: Tables, tree: Tree) -> None:
        self.xp, self.levels, self.tree = xp, pairs.levels, tree
        self.d = len(self.levels)
        counts = pairs.polyad.counts
        self.tables = [tables[level.axis][:, : counts[level.axis]] for level in self.levels]
        self.form_rows = np.array([0, *(level.axis + 1 for level in reversed(self.levels))])
        self._products: dict[tuple[int, bytes], list[Any]] = {}

    def batch(self, depth: int) -> int:
        """How many nodes of that depth to treat at once."""
        level, nodes = self.levels[depth], self.tables[depth].shape[-1]
        inputs = level.rows * nodes * (depth + 2) * (depth + 3) // 2
        return workspace(self.xp) // max(inputs, level.results * (depth + 1) * (depth + 2) // 2)

    def products(self, depth: int, branch: Branch) -> list[Any]:
        """For each kind of term, the products (m n, factors · nodes) that it is contracted with."""
        key = (depth, branch.used.tobytes())
        if key not in self._products:
            value, slope = self.tables[depth][:, :, branch.used]

            def stacked(*factors: tuple[np.ndarray, np.ndarray]) -> Any:
                table = np.concatenate([bra[:, None] * ket for bra, ket in factors], axis=-1)
                return self.xp.asarray(table.reshape(len(value) ** 2, -1))

            self._products[key] = [
                stacked((value, value), (value, slope), (slope, slope)),
                stacked((value, value), (slope, value)),
                stacked((value, value)),
            ][: 3 if depth else 1]
        return self._products[key]


class _Walk(Walk):
    def up(self, depth: int, start: int, stop: int, terms: Any) -> list[Any]:
        """The kinds of term of the nodes that hold these points; `terms` is (terms, points)."""
        xp, branch, level = self.xp, self.tree.branch(depth, start, stop), self.levels[depth]
        if depth + 1 == self.d:
            cuts = (slice(1), slice(1, depth + 2), slice(depth + 2, None))
            parts = [[terms[None, cut, start:stop] for cut in cuts]]
        else:
            batches = branch.batches(self.batch(depth + 1))
            parts = [self.up(depth + 1, first, last, terms) for _, first, last in batches]
        plain, mixed, double = (
            xp.reshape(x, (*x.shape[:2], -1, len(branch.used)))
            for x in (branch.spread(xp, list(kind), 2) for kind in zip(*parts, strict=True))
        )
        del parts
        operands = [
            [plain, mixed[:, :1, ...], double[:, :1, ...]],
            [mixed[:, 1:, ...], double[:, 1 : depth + 1, ...]],
            [double[:, depth + 1 :, ...]],
        ]
        kinds = []
        for table, operand in zip(self.products(depth, branch), operands, strict=False):
            results = join(xp, list(self._multiply(level, table, operand)), 0)
            kinds.append(xp.take(results, xp.asarray(level.kept), axis=0) if depth else results)
        return kinds

    def _multiply(self, level: Level, table: Any, operand: list[Any]) -> Any:
        xp = self.xp
        for group in level.groups:
            rows = join(xp, [x[group.rows, ...] for x in operand], 3)
            factors = xp.take(table, xp.asarray(group.products), axis=0)
            result = factors @ xp.matrix_transpose(xp.reshape(rows, (-1, rows.shape[3])))
            yield xp.reshape(result, (result.shape[0] * rows.shape[0], *rows.shape[1:3]))

    def down(self, depth: int, start: int, stop: int, kinds: list[Any]) -> list[Any]:
        """The transpose of `up`: the terms (terms, points), in pieces."""
        xp, branch, level = self.xp, self.tree.branch(depth, start, stop), self.levels[depth]
        nodes, operands = len(branch.used), []
        for table, kind in zip(self.products(depth, branch), kinds, strict=True):
            results = take_or_zero(xp, [kind], level.restored, 0) if depth else kind
            operand = join(xp, list(self._distribute(level, table, results)), 0)
            operands += [operand[..., k : k + nodes] for k in range(0, table.shape[1], nodes)]
        # The operands lie in the order in which `up` joined them.
        children = [
            branch.collect(xp, xp.reshape(x, (*x.shape[:2], -1)), 2)
            for x in (
                operands[0],
                join(xp, operands[1:2] + operands[3:4], 1),
                join(xp, operands[2:3] + operands[4:], 1),
            )
        ]
        del operands
        if depth + 1 == self.d:
            return [xp.concat(children, axis=1)[0, ...]]
        return [
            piece
            for run, first, last in branch.batches(self.batch(depth + 1))
            for piece in self.down(depth + 1, first, last, [x[..., run] for x in children])
        ]

    def _distribute(self, level: Level, table: Any, results: Any) -> Any:
        xp = self.xp
        for group in level.groups:
            rows = group.rows.stop - group.rows.start
            shape = (len(group.products), rows * results.shape[1] * results.shape[2])
            result = xp.reshape(results[group.results, ...], shape)
            factors = xp.take(table, xp.asarray(group.products), axis=0)
            operand = xp.matrix_transpose(result) @ factors
            yield xp.reshape(operand, (rows, *results.shape[1:], table.shape[1]))


def contract(pairs: Pairs, tables: Tables, tree: Tree, form: Any) -> Any:
    """The matrix of a weighted form (points, d + 1, d + 1), flat; `Pairs.matrices` unpacks it."""
    xp = array_namespace(form)
    walk = _Walk(xp, pairs, tables, tree)
    a, b = (walk.form_rows[index] for index in np.triu_indices(walk.d + 1))
    entries = xp.matrix_transpose(xp.reshape(form, (tree.size, -1)))
    terms = xp.take(entries, xp.asarray(a * (walk.d + 1) + b), axis=0)
    terms = terms * xp.asarray(np.where(a == b, 0.5, 1.0)[:, None])
    return xp.reshape(walk.up(0, 0, tree.size, terms)[0], (-1,))


def density(pairs: Pairs, tables: Tables, tree: Tree, flat: Any) -> Any:
    """Σ Dₘₙ (φₘ, ∇φₘ) ⊗ (φₙ, ∇φₙ) at each point, for a matrix D from `Pairs.flattened`."""
    xp = array_namespace(flat)
    walk = _Walk(xp, pairs, tables, tree)
    terms = join(xp, walk.down(0, 0, tree.size, [xp.reshape(flat, (-1, 1, 1))]), 1)
    a, b = (walk.form_rows[index] for index in np.triu_indices(walk.d + 1))
    term = np.empty((walk.d + 1, walk.d + 1), int)
    term[a, b] = term[b, a] = np.arange(len(a))
    entries = xp.take(xp.matrix_transpose(terms), xp.asarray(term.ravel()), axis=1)
    return xp.reshape(entries, (tree.size, walk.d + 1, walk.d + 1))
