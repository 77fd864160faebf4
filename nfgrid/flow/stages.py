"""The steps of a flow, as pointwise functions.

A flow lifts each q to the real line, passes it through residual blocks, and wraps it into the
molecule's intervals. Each stage advances (x, J, s): the point, its Jacobian ∂x/∂q, and
s = ∇_q log |det J|.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from nfgrid.kernels.matrices import definite_inverse

State = tuple[Any, Any, Any]

LAGUERRE_MIDDLE = 8.0
"""The Laguerre coordinate that is lifted to zero."""

LIFTS: dict[str, Callable[[Any], Any]] = {
    "hermite": lambda q: q,
    "fourier": lambda q: q,
    "legendre": lambda q: 0.5 * jnp.log((1 + q) / (1 - q)),
    "laguerre": lambda q: 0.5 * jnp.log(q / LAGUERRE_MIDDLE),
}

WRAPPERS: dict[str, Callable[[Any], Any]] = {
    "infinite": lambda y: y,
    "semi-infinite": lambda y: jnp.log(1 + jnp.exp(y)),
    "finite": jnp.tanh,
    # Near a pole the angle is then proportional to exp y, so a bounded shift keeps it regular.
    "polar": lambda y: jnp.arctan(jnp.exp(y)),
}

ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "lipswish": lambda z: z * jax.nn.sigmoid(z) * (1 / 1.1),
    "tanh": jnp.tanh,
}


def _by_axis(functions: list[Callable[[Any], Any]], x: Any, jacobian: Any, slope: Any) -> State:
    """Advances the state through a function of each coordinate alone."""

    def apply(x: Any) -> Any:
        return jnp.stack([function(x[k]) for k, function in enumerate(functions)])

    def derivative(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda x: jax.jvp(function, (x,), (np.ones(len(x)),))[1]

    first, second = derivative(apply)(x), derivative(derivative(apply))(x)
    return apply(x), first[:, None] * jacobian, slope + (second / first) @ jacobian


@dataclass(frozen=True)
class Lift:
    """q -> state. The shared vector is a rotation of the Hermite axes."""

    families: tuple[str, ...]

    def __call__(self, shared: Any, q: Any) -> State:
        d = len(q)
        turn = shared.reshape(d, d)
        return _by_axis([LIFTS[family] for family in self.families], turn @ q, turn, np.zeros(d))


@dataclass(frozen=True)
class ResidualBlock:
    """x -> x + h(x). The shared vector holds each layer's matrix and then its bias.

    h sees a polar axis through tanh and a periodic one through its sine and cosine, so the shift
    is smooth at the poles and periodic. All of these have slopes of at most one.
    """

    families: tuple[str, ...]
    hidden: tuple[int, ...]
    activation: str

    @property
    def feature_axes(self) -> list[int]:
        """The axis behind each input of h: each axis once, then the periodic ones' cosines."""
        periodic = [k for k, family in enumerate(self.families) if family == "fourier"]
        return [*range(len(self.families)), *periodic]

    @property
    def shapes(self) -> list[tuple[int, int]]:
        widths = [len(self.feature_axes), *self.hidden, len(self.families)]
        return [(after, before) for before, after in pairwise(widths)]

    def move(self, shared: Any, x: Any) -> tuple[Any]:
        seen = {"hermite": lambda y: y, "fourier": jnp.sin}
        features = [seen.get(family, jnp.tanh)(x[k]) for k, family in enumerate(self.families)]
        z = jnp.stack(features + [jnp.cos(x[k]) for k in self.feature_axes[len(x) :]])
        start = 0
        for layer, (rows, columns) in enumerate(self.shapes):
            middle = start + rows * columns
            z = ACTIVATIONS[self.activation](z) if layer else z
            z = shared[middle : middle + rows] + shared[start:middle].reshape(rows, columns) @ z
            start = middle + rows
        return (x + z,)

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


@dataclass(frozen=True)
class Wrap:
    """r = offset + scale · wrapper(matrix x + shift). Shared: shift, scale, offset, matrix."""

    wrappers: tuple[str, ...]

    def __call__(self, shared: Any, x: Any, jacobian: Any, slope: Any) -> State:
        d = len(x)
        shift, scale, offset = shared[: 3 * d].reshape(3, d)
        matrix = shared[3 * d :].reshape(d, d)
        wrappers = [WRAPPERS[name] for name in self.wrappers]
        y, jacobian, slope = _by_axis(wrappers, matrix @ x + shift, matrix @ jacobian, slope)
        return offset + scale * y, scale[:, None] * jacobian, slope
