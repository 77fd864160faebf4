"""The coupling flow: each axis in turn is bent, scaled and shifted by polynomials of the others.

    x_k <- exp(s(others)) · (x_k + Σ b_i g_i(x_k)) + t(others)

s and t are linear in their parameters, so training takes few steps. The slopes of the g_i are at
most 1 and Σ |b_i| < 1, so each step rises with x_k: the flow is invertible by its form.
"""

from functools import cache, partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from nfgrid.basis.families import Domain
from nfgrid.flow.family import FlowFamily, Pullback, Stages, register_flow
from nfgrid.flow.stages import State
from nfgrid.kernels.deferred import jax, jnp

_REACH = 5.0
"""On a line the polynomials level off beyond this, so far points stay tame."""
_SPREAD = 1.6
"""About the root mean square of q over low states, which gives each polynomial a size near 1."""
_ORDERS = {"line": 1, "half-line": 2, "interval": 4, "circle": 4}
"""How many of an axis's features count as one degree. Wide motions need more."""
_BENDS = {"line": 2, "half-line": 3, "interval": 5, "circle": 6}
_SCALE_UNIT = 0.5
_POLAR = ("half-line", "interval")


class _Step(NamedTuple):
    """The terms of t and s, as a feature's number on each axis, and the numbers of the bends."""

    shifts: np.ndarray
    scales: np.ndarray
    bends: np.ndarray


def _features(domain: Domain, count: int, x: Any) -> list[Any]:
    """Functions 1, f₁(x), … that are bounded and smooth on the domain; fₙ has the parity of n."""
    if domain == "circle":
        waves: list[Any] = [1.0]
        sine, cosine = jnp.sin(x), jnp.cos(x)
        s, c = sine, cosine
        while len(waves) < count:
            waves += [s, c]
            s, c = s * cosine + c * sine, c * cosine - s * sine
        return waves[:count]
    u = _REACH / _SPREAD * jnp.tanh(x / _REACH) if domain == "line" else jnp.tanh(x)
    found: list[Any] = [1.0, u]
    for n in range(1, count - 1):
        if domain == "line":  # Hermite's polynomials
            found.append((u * found[n] - n**0.5 * found[n - 1]) * (n + 1) ** -0.5)
        else:  # Chebyshev's
            found.append(2 * u * found[n] - found[n - 1])
    return found[:count]


def _bends(domain: Domain, x: Any) -> list[Any]:
    """g₀, g₁, …, with slopes of at most 1; gₙ has the parity of n."""
    if domain == "line":
        z = x / _REACH
        return [_REACH * (jnp.sqrt(1 + z * z) - 1), x - _REACH * jnp.tanh(z)]
    found = _features(domain, _BENDS[domain], x)
    slopes = [(n + 1) // 2 if domain == "circle" else n for n in range(len(found))]
    return [0.0 * x, *(f * (1 / slope) for f, slope in zip(found[1:], slopes[1:], strict=True))]


def allowed_stage(family: FlowFamily, parameters: np.ndarray) -> tuple[Stages, Pullback]:
    """The family as one stage, which gets only the terms that symmetry allows."""
    allowed = family.masks() == 0

    def pull(gradient: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(allowed))
        whole[allowed] = gradient
        return whole

    return [(family, parameters[allowed])], pull


def bent(domain: Domain, numbers: np.ndarray, weights: Any, x: Any) -> Any:
    """x + Σ bₙ gₙ(x) over these numbers n, with the weights bounded so that it rises with x."""
    if not len(numbers):
        return x
    bends = _bends(domain, x)
    bounded = weights / jnp.sqrt(1 + (len(bends) + 0.5) * (weights @ weights))
    return x + bounded @ jnp.stack([bends[n] for n in numbers])


def _scaled(domain: Domain, x: Any, factor: Any) -> Any:
    """About factor · x, but only a bounded shift towards a pole, which keeps it regular."""
    if domain == "line":
        return factor * x
    if domain == "half-line":
        return x + (factor - 1) * jnp.log(1 + jnp.exp(2 * x)) / 2
    z = factor * (jnp.exp(x) - jnp.exp(-x)) / 2  # and then its arsinh
    sign = jnp.where(z < 0, -1.0, 1.0)
    return sign * jnp.log(sign * z + jnp.sqrt(1 + z * z))


@cache
def _steps(domains: tuple[Domain, ...], degree: int) -> list[_Step]:
    """Every term, whatever its symmetry. Those that the linear map already has are left out."""
    line, orders = np.array(domains) == "line", np.array([_ORDERS[name] for name in domains])
    terms = np.zeros((1, 0), int)
    for k, order in enumerate(orders):
        terms = np.array([(*term, n) for term, n in product(terms, range(degree * order + 1))])
        terms = terms[terms @ (1 / orders[: k + 1]) <= degree + 1e-9]
    terms = terms[1:]
    linear = (terms.sum(axis=1) == 1) & terms[:, line].any(axis=1)
    lower = terms @ (1 / orders) <= degree - 1 + 1e-9
    steps = []
    for k, domain in enumerate(domains):
        others = terms[:, k] == 0
        shifts = others & (~linear if line[k] else lower)
        bends = np.arange(0 if line[k] else 1, _BENDS[domain])
        scales = terms[others & lower & (domain != "circle")]
        if domain in _POLAR:  # the linear map cannot scale these
            scales = np.vstack([0 * terms[:1], scales])
        steps.append(_Step(terms[shifts], scales, bends))
    return steps


@register_flow
class Coupling(FlowFamily):
    """The default flow. Its polynomials have the degree `flow.degree`."""

    name = "coupling"

    @property
    def _all_steps(self) -> list[_Step]:
        return _steps(self.domains, self.settings.degree or (3 if len(self.domains) <= 3 else 2))

    def _masks(self, k: int) -> list[np.ndarray]:
        step, parities = self._all_steps[k], np.array(self.parities)
        shifts, scales = (np.bitwise_xor.reduce(t % 2 * parities, axis=1) for t in step[:2])
        return [shifts ^ parities[k], scales, (step.bends + 1) % 2 * parities[k]]

    def masks(self) -> np.ndarray:
        return np.concatenate([part for k in range(len(self.domains)) for part in self._masks(k)])

    def start(self, generator: np.random.Generator) -> np.ndarray:
        return np.zeros(len(self.masks()))

    def stages(self, parameters: np.ndarray) -> tuple[Stages, Pullback]:
        return allowed_stage(self, parameters)

    def _terms(self, terms: np.ndarray, x: Any) -> Any:
        """The value of each term at x."""
        values: Any = np.ones(len(terms))
        for k in np.flatnonzero(terms.any(axis=0)):
            count = terms[:, k].max() + 1
            features = jnp.stack(_features(self.domains[k], count, x[k]))
            values = values * (np.eye(count)[terms[:, k]] @ features)
        return values

    def _moved(self, k: int, step: _Step, weights: list[Any], x: Any) -> Any:
        shift, scale, bend = weights
        y = bent(self.domains[k], step.bends, bend, x[k])
        if len(step.scales):
            factor = jnp.exp(_SCALE_UNIT * scale @ self._terms(step.scales, x))
            y = _scaled(self.domains[k], y, factor)
        return y + shift @ self._terms(step.shifts, x) if len(step.shifts) else y

    def __call__(self, shared: Any, x: Any, jacobian: Any, slope: Any) -> State:
        start, axes = 0, np.eye(len(x))
        for k, whole in enumerate(self._all_steps):
            step = _Step(*(part[m == 0] for part, m in zip(whole, self._masks(k), strict=True)))
            cuts = start + np.cumsum([0, *map(len, step)])
            weights, start = [shared[a:b] for a, b in pairwise(cuts)], cuts[-1]
            moved = jax.value_and_grad(partial(self._moved, k, step, weights))
            (y, row), (_, curvature) = jax.jvp(moved, (x,), (axes[k],))
            slope = slope + (curvature / row[k]) @ jacobian
            x = x * (1 - axes[k]) + y * axes[k]
            jacobian = jacobian * (1 - axes[k])[:, None] + axes[k][:, None] * (row @ jacobian)
        return x, jacobian, slope
