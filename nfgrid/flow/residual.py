"""One block of the residual network, and its inverse, as stages of a flow."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from nfgrid.basis.families import Domain
from nfgrid.errors import RunError
from nfgrid.flow.stages import State
from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.engine import Engine, Packed
from nfgrid.kernels.matrices import definite_inverse

_MOST_ITERATIONS = 5000

ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "lipswish": lambda z: z * jax.nn.sigmoid(z) * (1 / 1.1),
    "tanh": lambda z: jnp.tanh(z),
}


@dataclass(frozen=True)
class ResidualBlock:
    """x -> x + h(x). The shared vector holds each layer's matrix and then its bias.

    h sees a polar axis through tanh and a periodic one through its sine and cosine, so the shift
    is smooth at the poles and periodic. All of these have slopes of at most one.
    """

    domains: tuple[Domain, ...]
    hidden: tuple[int, ...]
    activation: str

    @property
    def feature_axes(self) -> list[int]:
        """The axis behind each input of h: each axis once, then the periodic ones' cosines."""
        periodic = [k for k, domain in enumerate(self.domains) if domain == "circle"]
        return [*range(len(self.domains)), *periodic]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        widths = [len(self.feature_axes), *self.hidden, len(self.domains)]
        return [(after, before) for before, after in pairwise(widths)]

    def move(self, shared: Any, x: Any) -> tuple[Any]:
        seen = {"line": lambda y: y, "circle": jnp.sin}
        features = [seen.get(domain, jnp.tanh)(x[k]) for k, domain in enumerate(self.domains)]
        z = jnp.stack(features + [jnp.cos(x[k]) for k in self.feature_axes[len(x) :]])
        start = 0
        for layer, (rows, columns) in enumerate(self.shapes):
            middle = start + rows * columns
            z = ACTIVATIONS[self.activation](z) if layer else z
            z = shared[middle : middle + rows] + shared[start:middle].reshape(rows, columns) @ z
            start = middle + rows
        return (x + z,)

    def root(self, engine: Engine, shared: np.ndarray, y: Packed) -> Packed:
        """The x that the block moves to y, by the fixed-point iteration x <- y − h(x)."""
        if not engine.native and isinstance(y, jax.core.Tracer):
            return self._traced_root(engine, *jax.lax.stop_gradient((shared, y)))
        x = y = np.asarray(y)
        for _ in range(_MOST_ITERATIONS):
            residual = np.asarray(engine.run(self.move, shared, x)[0]) - y
            x = x - residual
            if not np.any(np.abs(residual) > 1e-12 * (1 + np.abs(y))):
                return x
        raise RunError("The flow's fixed-point inverse did not converge. Lower flow.bound.")

    def _traced_root(self, engine: Engine, shared: Any, y: Any) -> Any:
        """The same iteration inside a compiled call. NaN stands for no convergence."""

        def step(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            residual = engine.run(self.move, shared, state[0])[0] - y
            return state[0] - residual, (abs(residual) > 1e-12 * (1 + abs(y))).any(), state[2] + 1

        x, far, _ = jax.lax.while_loop(
            lambda s: s[1] & (s[2] < _MOST_ITERATIONS), step, (y, True, 0)
        )
        return jnp.where(far, jnp.nan, x)

    def derivatives(self, shared: Any, x: Any) -> tuple[Any, Any, Any]:
        """The block's Jacobian A, its inverse, and ∇ log det A = tr(A⁻¹ ∇A)."""
        step, pull = jax.vjp(jax.jacfwd(lambda x: self.move(shared, x)[0]), x)
        inverse = definite_inverse(step)
        return step, inverse, pull(inverse.T)[0]

    def __call__(self, shared: Any, x: Any, jacobian: Any, slope: Any) -> State:
        step, _, gradient = self.derivatives(shared, x)
        return self.move(shared, x)[0], step @ jacobian, slope + gradient @ jacobian


@dataclass(frozen=True)
class InverseBlock:
    """The inverse of a block, given the `root` that fixed-point iteration found."""

    block: ResidualBlock

    def __call__(self, shared: Any, y: Any, jacobian: Any, slope: Any, root: Any) -> State:
        # One Newton step leaves the root where it is, and gives it its implicit derivative.
        root = jax.lax.stop_gradient(root)
        newton = jax.lax.stop_gradient(self.block.derivatives(shared, root)[1])
        x = root - newton @ (self.block.move(shared, root)[0] - y)
        _, inverse, gradient = self.block.derivatives(shared, x)
        jacobian = inverse @ jacobian
        return x, jacobian, slope - gradient @ jacobian
