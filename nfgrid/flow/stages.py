"""The first and last steps of every flow, as pointwise functions.

A flow lifts each q to the real line, moves it as its family says, and wraps it into the
molecule's intervals. Each stage advances (x, J, s): the point, its Jacobian ∂x/∂q, and
s = ∇_q log |det J|.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfgrid.basis.families import Domain
from nfgrid.flow.ranges import MORSE_EDGE
from nfgrid.kernels.deferred import jax, jnp

State = tuple[Any, Any, Any]

LAGUERRE_MIDDLE = 8.0
"""The Laguerre coordinate that is lifted to zero."""

LIFTS: dict[str, Callable[[Any], Any]] = {
    "line": lambda q: q,
    "circle": lambda q: q,
    "interval": lambda q: 0.5 * jnp.log((1 + q) / (1 - q)),
    "half-line": lambda q: 0.5 * jnp.log(q / LAGUERRE_MIDDLE),
}

LOWERINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "line": lambda x: x,
    "circle": lambda x: x,
    "interval": np.tanh,
    "half-line": lambda x: LAGUERRE_MIDDLE * np.exp(2 * x),
}
"""The inverses of the lifts."""


def _softplus(z: Any) -> Any:
    """log(1 + eᶻ), without overflow, and with its digits where it is tiny."""
    small = jnp.exp(jnp.where(z < 0, z, -z))
    tail = jnp.where(small < 1e-5, small * (1 - small * (0.5 - small / 3)), jnp.log(1 + small))
    return jnp.where(z < 0, 0.0, z) + tail


WRAPPERS: dict[str, Callable[[Any], Any]] = {
    "infinite": lambda y: y,
    "semi-infinite": lambda y: jnp.log(1 + jnp.exp(y)),
    "finite": lambda y: jnp.tanh(y),
    # −log(1 − y), in which a Morse ground state is nearly Gaussian, with its end rounded off.
    "morse": lambda y: -jnp.log(_softplus(MORSE_EDGE * (1 - y)) * (1 / MORSE_EDGE)),
    # Near a pole the angle is then proportional to exp y, so a bounded shift keeps it regular.
    "polar": lambda y: jnp.arctan(jnp.exp(y)),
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

    domains: tuple[Domain, ...]

    def __call__(self, shared: Any, q: Any) -> State:
        d = len(q)
        turn = shared.reshape(d, d)
        return _by_axis([LIFTS[name] for name in self.domains], turn @ q, turn, np.zeros(d))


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
