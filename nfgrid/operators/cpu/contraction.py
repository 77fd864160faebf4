"""`nfgrid.operators.contraction`, with each result put straight into the next axis's operands.

The operands of some nodes are three matrices in one buffer, one for each kind of result. A matrix
has a line for each (pair, term, parent), and along it the factors and the children.
"""

from typing import NamedTuple

import numpy as np

from nfgrid.kernels.loops import compiled
from nfgrid.operators.contraction import Tables, Walk
from nfgrid.operators.pairs import Pairs
from nfgrid.operators.tree import Tree

Array = np.ndarray
_TILE = 24_000
"""How many results are made at once, so that they are still in the cache when they are moved."""


class _Target(NamedTuple):
    """Row i of term t of child c stands at `first[t] + i · stride[t] + offsets[kind[t], c]`."""

    buffer: Array
    first: Array
    stride: Array
    kind: Array
    offsets: Array


@compiled
def _leaves(target: _Target, form: Array, a: Array, b: Array, up: bool) -> None:
    for point in range(len(form)):
        for term in range(len(a)):
            place = np.uint64(target.first[term]) + target.offsets[target.kind[term], point]
            i, j = a[term], b[term]
            if up:
                target.buffer[place] = form[point, i, j] * (0.5 if i == j else 1.0)
            else:
                form[point, i, j] = form[point, j, i] = target.buffer[place]


@compiled
def _multiply(
    operand: Array,
    table: Array,
    terms: tuple[int, int],
    level: tuple[Array, Array, Array],
    target: _Target,
    up: bool,
) -> None:
    """One kind of result, whose `terms` are (first, count), to or from the target."""
    (groups, products, rows), (buffer, first, stride, kind, offsets) = level, target
    parents = offsets.shape[1]
    scratch = np.empty(max(_TILE, len(table) * parents))
    for start, stop, low, high, done in groups:
        factors, step = table[products[low:high]], max(_TILE // max((high - low) * parents, 1), 1)
        if high == low:  # symmetry leaves these pairs no product
            operand[start * terms[1] * parents : stop * terms[1] * parents] = 0
            continue
        for top in range(start * terms[1], stop * terms[1], step):
            lines = min(step, stop * terms[1] - top)
            part = operand[top * parents : (top + lines) * parents]
            tile = scratch[: len(factors) * len(part)].reshape(len(factors), len(part))
            if up:
                np.dot(factors, part.T, tile)
            else:
                tile[:] = 0
            for product in range(len(factors)):
                result = done + product * (stop - start) + top // terms[1] - start
                term = top % terms[1]
                for line in range(lines):
                    row = rows[result] if len(rows) else result
                    t, at = (
                        np.uint64(terms[0] + term),
                        np.uint64((product * lines + line) * parents),
                    )
                    place, own = np.uint64(first[t] + row * stride[t]), np.uint64(kind[t])
                    for child in range(np.uint64(parents if row >= 0 else 0)):
                        if up:
                            buffer[place + offsets[own, child]] = scratch[at + child]
                        else:
                            scratch[at + child] = buffer[place + offsets[own, child]]
                    term += 1
                    if term == terms[1]:
                        result, term = result + 1, 0
            if not up:
                np.dot(tile.T, factors, part)


class _Walk(Walk):
    def run(self, form: Array, flat: Array, up: bool) -> None:
        self.form, self.upward = form, up
        self.a, self.b = (self.form_rows[index] for index in np.triu_indices(self.d + 1))
        none, one = np.zeros(1, int), np.ones(1, int)
        self.node(0, 0, self.tree.size, _Target(flat, none, one, none, np.zeros((1, 1), np.uint64)))

    def node(self, depth: int, start: int, stop: int, above: _Target) -> None:
        branch, level = self.tree.branch(depth, start, stop), self.levels[depth]
        used, parents = len(branch.used), above.offsets.shape[1]
        counts, factors = np.array([1, depth, depth * (depth + 1) // 2]), np.array([3, 2, 1])
        line = factors * used * parents
        edges = np.cumsum([0, *(level.rows * counts * line)])
        buffer = (np.zeros if self.upward else np.empty)(edges[-1])
        # The children's terms are the plain one, the mixed ones and the double ones.
        kind = np.repeat([0, 0, 1, 0, 1, 2], counts[[0, 0, 1, 0, 1, 2]])
        factor = np.repeat([0, 1, 0, 2, 1, 0], counts[[0, 0, 1, 0, 1, 2]])
        term = np.concatenate([np.arange(counts[k]) for k in (0, 0, 1, 0, 1, 2)])
        parent, column = np.divmod(branch.places, used)
        offsets = (np.outer(factors * used, parent) + column).astype(np.uint64)
        first = edges[kind] + term * line[kind] + factor * used
        own = _Target(buffer, first, (counts * line)[kind], kind, offsets)

        def children() -> None:
            if depth + 1 == self.d:
                _leaves(own, self.form[start:stop], self.a, self.b, self.upward)
                return
            for run, low, high in branch.batches(self.batch(depth + 1)):
                self.node(depth + 1, low, high, own._replace(offsets=offsets[:, run].copy()))

        if self.upward:
            children()
        groups, products, rows = level.packed
        packed = groups, products, rows if depth else rows[:0]
        for k, table in enumerate(self.products(depth, branch)):
            operand = buffer[edges[k] : edges[k + 1]].reshape(-1, table.shape[1])
            terms = int(counts[:k].sum()), int(counts[k])
            _multiply(operand, table, terms, packed, above, self.upward)
        if not self.upward:
            children()


def contract(pairs: Pairs, tables: Tables, tree: Tree, form: Array) -> Array:
    flat = np.empty(pairs.levels[0].results)
    _Walk(np, pairs, tables, tree).run(np.ascontiguousarray(form, float), flat, up=True)
    return flat


def density(pairs: Pairs, tables: Tables, tree: Tree, flat: Array) -> Array:
    form = np.empty((tree.size, len(tables) + 1, len(tables) + 1))
    _Walk(np, pairs, tables, tree).run(form, np.require(flat, float, ["C", "W"]), up=False)
    return form
