"""The variational losses of a flow, with their Hellmann–Feynman gradients.

Each loss is Σ f(Eᵢ), whose derivative is tr(D ∂H) with D = Σ f′(Eᵢ) cᵢ cᵢᵀ. No eigenvector is ever
differentiated, so degenerate levels do no harm.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from nfgrid.basis.index_set import IndexSet
from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import Quadrature
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Executor
from nfgrid.kernels.fusion import PassArrays
from nfgrid.operators.contraction import Tables
from nfgrid.operators.fields import Model, fields, weight_gradient
from nfgrid.operators.gpu import fields as device_fields
from nfgrid.operators.gpu.chunks import form_of_flow
from nfgrid.operators.gpu.passes import is_sound
from nfgrid.operators.operator import Operator, WeightedChunk, weigh_chunk
from nfgrid.operators.pairs import pairs_of
from nfgrid.operators.reference import reference_frequencies
from nfgrid.operators.sums import sums_for
from nfgrid.operators.tree import Tree
from nfgrid.solve.dense import STIFFEST, lowest_of_blocks

_MOST_POINTS = 100_000
_FEWEST_POINTS = 600


class Target(NamedTuple):
    """ "sum" of the lowest `states`, "trace", or "exponential": −T log tr exp(−H/T)."""

    kind: str
    states: int
    temperature: float = 0.0


class _Chunk(NamedTuple):
    tree: Tree
    q: np.ndarray
    weight: np.ndarray


def _chunk(grid: Quadrature, span: tuple[int, int]) -> _Chunk:
    node, weight = grid.points(*span)
    return _Chunk(Tree(node, grid.order), grid.coordinates(node), weight)


def _patch(
    model: Model, flow: Flow, reference: np.ndarray, device: str, chunk: _Chunk
) -> WeightedChunk:
    if device == "gpu":
        return WeightedChunk(
            chunk.tree, form_of_flow(model, flow, reference, chunk.q, chunk.weight)
        )
    found = fields(model, flow, chunk.q)
    potential = model.energy_limits(found["potential"], found["coordinates"])
    return weigh_chunk(chunk.tree, chunk.weight, chunk.q, found, potential, reference, device)


def _density(polyad: IndexSet, diagonal: bool, tables: Tables, tree: Tree, flat: Any) -> Any:
    return sums_for(flat, len(tables), polyad).density(
        pairs_of(polyad, diagonal), tables, tree, flat
    )


def _gradient(
    model: Model, flow: Flow, density_of: Callable[..., Any], flat: np.ndarray, chunk: _Chunk
) -> np.ndarray:
    at_points = density_of(chunk.tree, flat) * chunk.weight[:, None, None]
    return weight_gradient(model, flow, chunk.q, at_points)


class VariationalLoss:
    """A loss in one basis and on one grid, whose chunks stay on the executor's workers.

    Energies count from the surface's minimum. `shortfall` is a rough guess at how far the last
    sum of levels was from convergence, from their share in the basis's outermost functions.
    """

    def __init__(
        self, model: Model, basis: Basis, grid: Quadrature, target: Target, executor: Executor
    ) -> None:
        self.model, self.target, self.executor = model, target, executor
        self.polyad, self.tables = basis.polyad, grid.tables(basis)
        self.reference = reference_frequencies(basis, model.spacings)
        self.shortfall = np.inf
        # Each chunk pays for a whole matrix, so there are as few as keep the workers busy.
        count = executor.slots * -(-grid.size // (executor.slots * _MOST_POINTS))
        count = max(1, min(count, grid.size // _FEWEST_POINTS))
        cuts = [grid.size * k // count for k in range(count + 1)]
        spans = [(cuts[k], cuts[k + 1]) for k in range(count)]
        self.chunks = executor.hold(("grid", partial(_chunk, grid)), spans)

    def operator(self, flow: Flow) -> Operator:
        source = ("fields", partial(_patch, self.model, flow, self.reference, self.executor.device))
        return Operator(
            self.polyad, self.tables, self.reference, self.chunks, source, self.executor
        )

    def _evaluate(self, flow: Flow) -> tuple[float, list[np.ndarray]]:
        """The loss, and for each block the vectors C for which D = C Cᵀ."""
        kind, states, temperature = self.target
        operator = self.operator(flow)
        blocks = operator.diagonals() if kind == "trace" else operator.matrices()
        if not all(-STIFFEST < block.min() <= block.max() < STIFFEST for block in blocks):
            return np.inf, []
        if kind == "trace":
            return float(sum(block.sum() for block in blocks)), blocks
        if kind == "sum":
            energies, vectors = lowest_of_blocks(blocks, states, self.executor)
            self.shortfall = self._shortfall(vectors)
            return float(np.concatenate(energies).sum()), vectors
        energies, vectors = lowest_of_blocks(blocks, self.polyad.size, self.executor)
        free = -temperature * float(logsumexp(-np.concatenate(energies) / temperature))
        roots = [np.exp((free - e) / (2 * temperature)) for e in energies]
        return free, [c * root for c, root in zip(vectors, roots, strict=True)]

    def _shortfall(self, vectors: list[np.ndarray]) -> float:
        weights = self.polyad.weights
        outermost = self.polyad.quanta @ weights > self.polyad.pmax - min(weights)
        blocks = zip(vectors, self.polyad.blocks.values(), strict=True)
        share = sum(float((c[outermost[rows]] ** 2).sum()) for c, rows in blocks)
        return share * float(self.model.spacings.mean())

    def _weight_gradient(self, flow: Flow, density_of: Callable[..., Any], flat: np.ndarray) -> Any:
        if self.executor.device == "gpu":
            inputs = self.model, flow, density_of, self.operator(flow).nodes, PassArrays(flat)
            fused = partial(device_fields.weight_gradient, *inputs)
            if is_sound(gradient := self.executor.sum([("gradient", fused)], self.chunks)):
                return gradient
        task = partial(_gradient, self.model, flow, density_of, flat)
        return self.executor.sum([("gradient", task)], self.chunks)

    def value(self, flow: Flow) -> float:
        return self._evaluate(flow)[0]

    def value_and_gradient(self, flow: Flow) -> tuple[float, np.ndarray]:
        loss, vectors = self._evaluate(flow)
        if np.isfinite(loss):
            diagonal = self.target.kind == "trace"
            blocks = [np.ones(len(c)) if diagonal else c @ c.T for c in vectors]
            flat = pairs_of(self.polyad, diagonal).flattened(blocks)
            density_of = partial(_density, self.polyad, diagonal, self.tables)
            gradient = flow.parameter_gradient(self._weight_gradient(flow, density_of, flat))
            if np.isfinite(gradient).all():
                return loss, gradient
        return np.inf, np.zeros_like(flow.parameters)
