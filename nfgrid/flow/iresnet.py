"""A flow r = f(q): an invertible residual network between wrappers, or a linear map."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfgrid.errors import RunError
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.flow.stages import LAGUERRE_MIDDLE, InverseBlock, Lift, ResidualBlock, State, Wrap
from nfgrid.flow.weights import Tying, block_size, block_weights, mixing, random_blocks, tying
from nfgrid.kernels.engine import Engine, Packed, Pointwise, engine_for

_LOWER: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "hermite": lambda x: x,
    "fourier": lambda x: x,
    "legendre": np.tanh,
    "laguerre": lambda x: LAGUERRE_MIDDLE * np.exp(2 * x),
}
_MOST_ITERATIONS = 5000

Tape = list[tuple[Pointwise, np.ndarray, tuple[Packed, ...]]]


class Image(NamedTuple):
    """r (points, d), J = ∂r/∂q (points, d, d), and ∇_q log |det J| (points, d)."""

    r: np.ndarray
    jacobian: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True, eq=False)
class Flow:
    """The map from the basis's coordinates q to the molecule's r."""

    ranges: CoordinateRanges
    settings: Architecture
    parameters: np.ndarray

    @classmethod
    def start(cls, ranges: CoordinateRanges, settings: Architecture, seed: int = 0) -> "Flow":
        """The flow that the ranges describe, with random weights that have no effect yet."""
        d = len(ranges.families)
        flow = cls(ranges, settings, np.zeros(d * d + d))
        blocks = random_blocks(flow.block, flow.blocks, np.random.default_rng(seed))
        parameters = np.concatenate([flow.parameters, blocks.ravel()])
        ties = flow.tying()
        return flow.moved(ties.expand(ties.reduce(parameters) * _spread(ties)))

    @property
    def linear(self) -> bool:
        return self.settings.kind == "linear"

    @property
    def blocks(self) -> int:
        return 0 if self.linear else self.settings.blocks

    @property
    def block(self) -> ResidualBlock:
        return ResidualBlock(self.ranges.families, self.settings.hidden, self.settings.activation)

    @property
    def fingerprint(self) -> str:
        text = json.dumps([self.ranges.to_json(), asdict(self.settings)])
        return hashlib.sha256(text.encode() + self.parameters.tobytes()).hexdigest()

    def tying(self) -> Tying:
        """Which parameters training may change, and which must change together."""
        return tying(self.ranges, self.block, self.blocks, self.linear)

    def moved(self, parameters: np.ndarray) -> "Flow":
        return replace(self, parameters=parameters)

    def grown(self, settings: Architecture, seed: int = 0) -> "Flow":
        """A new flow that starts from this linear map, as nearly as its wrappers allow."""
        ranges, d = self.ranges, len(self.ranges.families)
        centre = self.image(self.lowered(np.zeros((1, d)))).r[0]
        margin = np.minimum(ranges.centre - ranges.low, ranges.high - ranges.centre) / 2
        inside = np.clip(centre, *_inset(ranges, margin))
        centred = replace(ranges, centre=np.where(ranges.hermite, inside, centre))
        flow = Flow.start(centred, settings, seed)
        return flow.moved(np.concatenate([self.parameters[: d * d], flow.parameters[d * d :]]))

    def _weights(self) -> tuple[np.ndarray, np.ndarray, Any]:
        """The shared vectors of the blocks and of the wrapper, and the way back for gradients."""
        ranges, d = self.ranges, len(self.ranges.families)
        rows = self.parameters[d * d + d :].reshape(self.blocks, block_size(self.block))
        blocks, pull_blocks = block_weights(self.block, self.settings.bound, rows)
        matrix, pull_matrix = mixing(self.parameters[: d * d].reshape(d, d))
        wrapping = ranges.wrapping(self.linear)
        outer = wrapping.gain[:, None] * ranges.frame
        shift = wrapping.origin + outer @ self.parameters[d * d : d * d + d]
        wrap = np.concatenate([shift, wrapping.scale, wrapping.offset, (outer @ matrix).ravel()])

        def pull(gradient: np.ndarray) -> np.ndarray:
            of_blocks, of_wrap = gradient[: blocks.size], gradient[blocks.size :]
            of_matrix = pull_matrix(outer.T @ of_wrap[3 * d :].reshape(d, d))
            of_rows = pull_blocks(of_blocks.reshape(blocks.shape))
            return np.concatenate([of_matrix.ravel(), of_wrap[:d] @ outer, of_rows.ravel()])

        return blocks, wrap, pull

    @cached_property
    def _stages(self) -> list[tuple[Pointwise, np.ndarray]]:
        blocks, wrap, _ = self._weights()
        forward = self.settings.direction == "forward"
        block = self.block if forward else InverseBlock(self.block)
        wrapper = Wrap(self.ranges.wrapping(self.linear).wrappers)
        return [*((block, shared) for shared in blocks), (wrapper, wrap)]

    def push(self, engine: Engine, q: Packed, tape: Tape | None = None) -> State:
        """Packed (r, J, ∇ log |det J|). A tape records what `pull` needs."""
        state = engine.run(Lift(self.ranges.families), self.ranges.turn.ravel(), q)
        for stage, shared in self._stages:
            if isinstance(stage, InverseBlock):
                state = (*state, self._root(engine, shared, state[0]))
            if tape is not None:
                tape.append((stage, shared, state))
            state = engine.run(stage, shared, *state)
        return state[0], state[1], state[2]

    def pull(self, engine: Engine, tape: Tape, cotangents: State) -> np.ndarray:
        """The gradient in the stages' weights, for `parameter_gradient` once it is summed."""
        gradients, pulled = [], list(cotangents)
        for stage, shared, inputs in reversed(tape):
            gradient, *pulled = engine.pull(stage, shared, inputs, pulled[:3])
            gradients.append(gradient)
        return np.concatenate(gradients[::-1])

    def parameter_gradient(self, weight_gradient: np.ndarray) -> np.ndarray:
        return self._weights()[2](weight_gradient)

    def image(self, q: np.ndarray) -> Image:
        """The flow at points q (points, d)."""
        engine = engine_for()
        return Image(*(engine.unpack(x, len(q)) for x in self.push(engine, engine.pack(q))))

    def gradient(self, q: np.ndarray, cotangents: Image) -> np.ndarray:
        """The gradient in the parameters of Σ cotangents · image(q)."""
        engine, tape = engine_for(), Tape()
        self.push(engine, engine.pack(q), tape)
        r, jacobian, slope = (engine.pack(x, cotangent=True) for x in cotangents)
        return self.parameter_gradient(self.pull(engine, tape, (r, jacobian, slope)))

    def inverse(self, r: np.ndarray) -> np.ndarray:
        """q of geometries (points, d); NaN for any outside the flow's intervals."""
        engine, d = engine_for(), r.shape[1]
        *blocks, (_, wrap) = self._stages
        y = self.ranges.wrapping(self.linear).unwrap(r) - wrap[:d]
        inside = np.isfinite(y).all(axis=1, keepdims=True)
        x = engine.pack(np.linalg.solve(wrap[3 * d :].reshape(d, d), np.where(inside, y, 0).T).T)
        for stage, shared in reversed(blocks):
            if isinstance(stage, InverseBlock):
                (x,) = engine.run(self.block.move, shared, x)
            else:
                x = self._root(engine, shared, x)
        return np.where(inside, self.lowered(engine.unpack(x, len(r))) @ self.ranges.turn, np.nan)

    def lowered(self, x: np.ndarray) -> np.ndarray:
        """q of points (points, d) on the real line, where the blocks act."""
        return np.stack([_LOWER[name](x[:, k]) for k, name in enumerate(self.ranges.families)], 1)

    def _root(self, engine: Engine, shared: np.ndarray, y: Packed) -> Packed:
        """The x that a block moves to y, by the fixed-point iteration x <- y − h(x)."""
        x = y = np.asarray(y)
        for _ in range(_MOST_ITERATIONS):
            residual = np.asarray(engine.run(self.block.move, shared, x)[0]) - y
            x = x - residual
            if not np.any(np.abs(residual) > 1e-12 * (1 + np.abs(y))):
                return x
        raise RunError("The flow's fixed-point inverse did not converge. Lower flow.bound.")


def _spread(ties: Tying) -> np.ndarray:
    """What restores the size of random parameters after they were averaged over their ties."""
    return np.sqrt(np.bincount(ties.places))


def _inset(ranges: CoordinateRanges, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    margin = np.where(np.isfinite(margin), margin, 0)
    return ranges.low + margin, ranges.high - margin
