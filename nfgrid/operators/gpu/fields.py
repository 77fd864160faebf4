"""What `fields.py` computes, in a form that JAX traces into a chunk's one call on a GPU.

A surface that JAX cannot trace is evaluated on the host first, and goes up with the chunk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nfgrid.flow.flow import Flow, push
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.engine import NOTHING, Pointwise, engine_for
from nfgrid.kernels.fusion import PassArrays
from nfgrid.molecule.molecule import Positions
from nfgrid.operators import fields as host
from nfgrid.operators.gpu.passes import Work, results, total
from nfgrid.operators.tree import Tree


def _packed(x: Any) -> Any:
    return jnp.moveaxis(x, 0, -1)[None]


def _unpacked(x: Any) -> Any:
    return jnp.moveaxis(x[0], -1, 0)


def _each(function: Pointwise, shared: Any, *arrays: Any) -> list[Any]:
    return [_unpacked(x) for x in engine_for("gpu").run(function, shared, *map(_packed, arrays))]


@dataclass(frozen=True, eq=False)
class TracedFields:
    """A model and the form of a flow. Its weights are arguments, so training compiles once."""

    model: host.Model
    ranges: CoordinateRanges
    stages: tuple[Pointwise, ...]
    surface: Pointwise | None

    @classmethod
    def of(
        cls, model: host.Model, flow: Flow, points: int
    ) -> tuple["TracedFields", tuple[np.ndarray, ...]]:
        stages, weights = zip(*flow.stages, strict=True)
        surface = model.molecule.kernel(points) if model.molecule.differentiable else None
        return cls(model, flow.ranges, stages, surface), weights

    def geometry(self, weights: Sequence[Any], q: Any) -> list[Any]:
        """r, and then J, ∇ log |det J|, G and b."""
        stages = list(zip(self.stages, weights, strict=True))
        r, *rest = map(_unpacked, push(self.ranges, stages, engine_for("gpu"), _packed(q)))
        (r,) = _each(host.clamp, self.model.box, r)
        return [r, *rest, *_each(self.model.molecule.metric, NOTHING, r)]

    def energies(self, r: Any) -> Any:
        assert self.surface is not None
        return _each(self.surface, NOTHING, r)[0]

    def __call__(self, weights: Sequence[Any], q: Any, *potential: Any) -> dict[str, Any]:
        r, *geometry = self.geometry(weights, q)
        kinetic, drift = _each(host.kinetic_fields, NOTHING, *geometry)
        return {
            "kinetic": kinetic,
            "drift": drift,
            "potential": potential[0] if potential else self.energies(r),
            "coordinates": r,
            "positions": _each(Positions(self.model.molecule.coordinates), NOTHING, r)[0],
            "g_matrix": geometry[2],
        }


def host_values(
    model: host.Model, flow: Flow, q: np.ndarray, slopes: bool = False
) -> tuple[np.ndarray, ...]:
    """Nothing for a surface that JAX traces; otherwise V at the points, and on request ∂V/∂r."""
    if model.molecule.differentiable:
        return ()
    r = flow.image(q).r.clip(model.low, model.high)
    energies = model.molecule.energies(r) if np.isfinite(r).all() else np.full(len(r), np.nan)
    return (energies, model.molecule.gradients(r)) if slopes else (energies,)


def _fields(traced: TracedFields, _: Any, __: Any, points: Any, weights: Any, ___: Any) -> Any:
    return traced(weights, *points)


def stored_fields(model: host.Model, flow: Flow, q: np.ndarray) -> dict[str, np.ndarray]:
    """`fields` with the geometry, as a grid store keeps them."""
    traced, weights = TracedFields.of(model, flow, len(q))
    work = Work(partial(_fields, traced), None, (q, *host_values(model, flow, q)), weights)
    pieces = [(size, result.download()) for size, result in results(work, PassArrays())]
    found = {name: np.concatenate([x[name][:size] for size, x in pieces]) for name in pieces[0][1]}
    if np.isnan(found["potential"]).any():  # the CPU's path names the geometry
        return host.fields(model, flow, q, geometry=True)
    return found


def _gradient(
    traced: TracedFields,
    density_of: Callable[[Tree, Any], Any],
    tree: Tree,
    live: Any,
    points: Any,
    weights: Any,
    common: Any,
) -> Any:
    (q, weight, *surface), limits = points, traced.model.energy_limits
    density = density_of(tree, *common) * (live * weight)[:, None, None]
    size = jnp.abs(jnp.einsum("pii->p", density))
    occupied = live & (size >= jnp.minimum(host.NEGLIGIBLE_DENSITY, size.max()))
    density = jnp.where(occupied[:, None, None], density, 0)
    q = jnp.where(occupied[:, None], q, q[size.argmax()])  # far points may have no derivative

    def energy(weights: Any) -> Any:
        r, *geometry = traced.geometry(weights, q)
        here = jax.lax.stop_gradient(r)
        if surface:
            energies, slopes = surface
        else:
            energies, pull = jax.vjp(traced.energies, here)
            (slopes,) = pull(jnp.ones_like(energies))
        sloped = occupied & (limits(energies, here) == energies - limits.floor)
        force = jnp.where(sloped[:, None], slopes * density[:, 0, :1], 0)
        return _each(host.kinetic_energy, NOTHING, *geometry, density)[0].sum() + (force * r).sum()

    return jnp.concatenate(jax.grad(energy)(weights))


def weight_gradient(
    model: host.Model,
    flow: Flow,
    density_of: Callable[[Tree, Any], Any],
    nodes: tuple[int, ...],
    flat: PassArrays,
    chunk: tuple[Tree, np.ndarray, np.ndarray],
) -> Any:
    """`fields.weight_gradient` of a chunk (tree, q, weight), for `density_of(tree, flat)`."""
    tree, q, weight = chunk
    traced, weights = TracedFields.of(model, flow, len(q))
    points = (q, weight, *host_values(model, flow, q, slopes=True))
    return total(Work(partial(_gradient, traced, density_of), tree, points, weights, nodes), flat)
