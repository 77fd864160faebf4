"""The coupling flow of a straight chain, which commutes with every turn about the axis.

The stretches come first among the axes, and then each bend's two components, a vector v. A bend is
stretched along its radius, and then scaled and shifted by the others; a stretch is then bent,
scaled and shifted as in the plain coupling flow. All of that is by polynomials of the stretches and
of the products v·v′, which no turn changes. Each step is invertible by its form.
"""

from functools import cache, partial
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from nfgrid.basis.shells import stretches
from nfgrid.flow.coupling import allowed_stage, bent
from nfgrid.flow.family import FlowFamily, Pullback, Stages
from nfgrid.flow.stages import State
from nfgrid.kernels.deferred import jax, jnp

_STRETCH_REACH, _BEND_REACH = 4.0, 6.0
"""The polynomials level off beyond these, so far points stay tame."""
_RADII = np.array([4.0, 8.0])
"""A bend's radius is stretched from about these on."""
_SQUARE = 3.0
"""About |v|² in low states."""
_UNIT = 0.3


@cache
def _terms(variables: int, degree: int) -> np.ndarray:
    """The powers (terms, variables) of every product up to that degree, beginning with 1."""
    factors = combinations_with_replacement(range(variables + 1), degree)
    return np.array(
        [np.bincount(term, minlength=variables + 1)[1:] for term in np.array([*factors], int)]
    )


def _values(terms: np.ndarray, variables: list[Any]) -> Any:
    values: Any = np.ones(len(terms))
    for powers, variable in zip(terms.T, variables, strict=True):
        ladder = [1.0 + 0 * variable, variable]
        while len(ladder) <= powers.max(initial=0):
            ladder.append(ladder[-1] * variable)
        values = values * (np.eye(len(ladder))[powers] @ jnp.stack(ladder))
    return values


class Axial(FlowFamily):
    """What `coupling` stands for in a straight chain."""

    name = "coupling"

    @property
    def _stretches(self) -> int:
        return stretches(len(self.domains))

    @property
    def _steps(self) -> list[list[int]]:
        """The axes that each step moves."""
        bends = range(self._stretches, len(self.domains), 2)
        return [*([k, k + 1] for k in bends), *([k] for k in range(self._stretches))]

    def _others(self, axes: list[int]) -> tuple[list[int], list[int]]:
        """The stretches and the bends' first axes, without these."""
        firsts = sorted(step[0] for step in self._steps if step != axes)
        return [k for k in firsts if k < self._stretches], [
            k for k in firsts if k >= self._stretches
        ]

    def _polynomials(self, axes: list[int]) -> list[tuple[np.ndarray, np.ndarray]]:
        """A step's parameters in groups: the terms that they multiply, and their masks."""
        (bonds, bends), parity = self._others(axes), np.array(self.parities)
        pairs = [parity[j] ^ parity[k] for j, k in combinations_with_replacement(bends, 2)]
        masks = np.array([*parity[bonds], *pairs], int)
        degree, own = self.settings.degree or (3 if len(parity) <= 7 else 2), parity[axes[0]]

        def group(degree: int, first: int, mask: int) -> tuple[np.ndarray, np.ndarray]:
            terms = _terms(len(masks), degree)[first:]
            return terms, np.bitwise_xor.reduce(terms % 2 * masks, axis=1) ^ mask

        scale, low = group(degree - 1, 1, 0), max(degree - 2, 0)
        if len(axes) == 1:
            plain = 1 + len(bonds)  # the linear map has these terms
            return [scale, group(degree, plain, own), group(low, 0, own), group(low, 0, 0)]
        shifts = [group(degree - 1, 1, own ^ parity[k]) for k in bends]
        return [scale, *shifts, *[group(low, 0, 0)] * (len(bends) + len(_RADII))]

    def masks(self) -> np.ndarray:
        return np.concatenate([m for axes in self._steps for _, m in self._polynomials(axes)])

    def start(self, generator: np.random.Generator) -> np.ndarray:
        return np.zeros(len(self.masks()))

    def _turns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        axes = np.arange(len(self.domains))
        side = np.where(axes < self._stretches, 0, 1 - (axes - self._stretches) % 2 * 2)
        return [
            (order, np.choose(side + 1, [y, 1.0, x]))
            for order in (axes, axes + side)
            for x in (1.0, -1.0)
            for y in (1.0, -1.0)
        ]

    def stages(self, parameters: np.ndarray) -> tuple[Stages, Pullback]:
        return allowed_stage(self, parameters)

    def _moved(self, axes: list[int], weights: list[Any], x: Any, own: Any) -> Any:
        """Where the step takes its `own` axes, while the others are at x."""
        bonds, bends = self._others(axes)
        vectors = [x[k : k + 2] for k in bends]
        level = 1 / jnp.sqrt(_SQUARE * (1 + sum(v @ v for v in vectors) / _BEND_REACH**2))
        vectors = [level * v for v in vectors]
        variables = [_STRETCH_REACH * jnp.tanh(x[k] / _STRETCH_REACH) for k in bonds]
        for j, k in combinations_with_replacement(range(len(bends)), 2):
            variables.append(vectors[j] @ vectors[k] - 0.7 * (j == k))
        scale, *rest = (
            w @ _values(terms[masks == 0], variables) if len(w) else 0.0
            for w, (terms, masks) in zip(weights, self._polynomials(axes), strict=True)
        )
        factor = jnp.exp(jnp.tanh(_UNIT * scale))
        if len(axes) == 1:
            return factor * bent("line", np.arange(2), jnp.stack(rest[1:]), own[0])[None] + rest[0]
        shifts, growth, square = (
            rest[: len(bends)],
            jnp.exp(jnp.stack(rest[len(bends) :])) - 1,
            own @ own,
        )
        # The radius still rises with itself, as the exponent's factors add up to more than −2.
        own = own * jnp.exp(growth[: len(_RADII)] @ (square / (square + _RADII**2)))
        for k, v in enumerate(vectors):
            own = own + growth[len(_RADII) + k] * _SQUARE / _BEND_REACH**2 * (own @ v) * v
        return factor * own + sum(_UNIT * t * v for t, v in zip(shifts, vectors, strict=True))

    def __call__(self, shared: Any, x: Any, jacobian: Any, slope: Any) -> State:
        start = 0
        for axes in self._steps:
            cuts = start + np.cumsum([0, *(np.sum(m == 0) for _, m in self._polynomials(axes))])
            weights, start = [shared[a:b] for a, b in pairwise(cuts)], cuts[-1]
            moved, own = partial(self._moved, axes, weights), np.eye(len(x))[axes]

            def volume(x: Any, moved: Any = moved, own: Any = own) -> Any:
                m = jax.jacfwd(moved, 1)(x, own @ x)
                return jnp.log(m[0, 0] if len(own) == 1 else m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])

            y, pull = jax.vjp(lambda x, moved=moved, own=own: moved(x, own @ x), x)
            rows = jnp.stack([pull(unit)[0] for unit in np.eye(len(axes))])
            slope, rest = slope + jax.grad(volume)(x) @ jacobian, 1 - own.sum(axis=0)
            x, jacobian = rest * x + y @ own, rest[:, None] * jacobian + own.T @ (rows @ jacobian)
        return x, jacobian, slope
