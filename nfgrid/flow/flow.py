"""A flow r = f(q): a lift, the move of its family, a linear map and a wrapper on each axis.

Its parameters are the linear map (a d × d matrix and a shift), those of its family, and then, if it
has Morse wrappers, d that change their steepness.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfgrid.errors import RunError
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.axial import Axial
from nfgrid.flow.family import FlowFamily, Pullback, Stages, flow_family, signs
from nfgrid.flow.ranges import CoordinateRanges, Wrapping
from nfgrid.flow.residual import InverseBlock
from nfgrid.flow.stages import LOWERINGS, Lift, State, Wrap
from nfgrid.flow.tying import Tying, tying
from nfgrid.kernels.engine import Engine, Packed, Pointwise, engine_for

_MOST_ITERATIONS = 200
_STEEPNESS_UNIT = 3.0
"""A parameter of this size changes a steepness as much as the others change the flow."""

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
        own = cls(ranges, settings, np.zeros(0)).family.start(np.random.default_rng(seed))
        parameters = np.pad(own, (d * d + d, 0 if ranges.steepness is None else d))
        flow = cls(ranges, settings, parameters)
        ties = flow.tying()
        return flow.moved(ties.expand(ties.reduce(parameters) * _spread(ties)))

    @property
    def linear(self) -> bool:
        return self.settings.kind == "linear"

    @property
    def axial(self) -> bool:
        """Whether it is a straight chain's, and commutes with every turn about the axis."""
        unwrapped = self.ranges.steepness is not None
        return bool(self.ranges.chain) and self.settings.kind == "coupling" and unwrapped

    @property
    def family(self) -> FlowFamily:
        kind = Axial if self.axial else flow_family(self.settings.kind)
        return kind(self.ranges.domains, self.ranges.parities, self.settings)

    @property
    def fingerprint(self) -> str:
        text = json.dumps([self.ranges.to_json(), self.settings.to_json()])
        return hashlib.sha256(text.encode() + self.parameters.tobytes()).hexdigest()

    def _split(self) -> list[np.ndarray]:
        """The parameters of the matrix, the shift, the family and the steepness."""
        d, size = len(self.ranges.families), len(self.parameters)
        end = size if self.ranges.steepness is None else size - d
        return np.split(self.parameters, [d * d, d * d + d, end])

    def tying(self) -> Tying:
        """Which parameters training may change, and which must change together."""
        ranges, parities = self.ranges, np.array(self.ranges.parities)
        matrix, shift, own, steepness = (np.ones(len(part), bool) for part in self._split())
        # Only Hermite axes may be scaled or mixed: others would lose their poles or their period.
        line = ranges.hermite
        matrix &= (np.diag(line) if self.linear else np.outer(line, line)).ravel()
        if self.linear:
            shift &= np.array(ranges.domains) != "interval"
        if ranges.steepness is not None:
            steepness &= (ranges.steepness > 0) @ np.abs(ranges.frame) > 1e-9
        free, images, factors = np.concatenate([matrix, shift, own, steepness]), [], []
        first = len(matrix) + len(shift)
        for element in range(1 << int(parities.max()).bit_length()):
            flips, (image, factor) = signs(parities, element), self.family.acted(element)
            for order, senses in self.family._turns():
                images.append(np.arange(len(free)))
                images[-1][: len(matrix)] = np.add.outer(len(order) * order, order).ravel()
                images[-1][first : first + len(own)] = first + image
                both = flips * senses
                of_map = np.append(np.outer(both, both), both)
                factors.append(np.concatenate([of_map, factor, flips[: len(steepness)]]))
        return tying(np.array(images), np.array(factors), free)

    def moved(self, parameters: np.ndarray) -> "Flow":
        return replace(self, parameters=parameters)

    def grown(
        self, settings: Architecture, seed: int = 0, steepness: np.ndarray | None = None
    ) -> "Flow":
        """A new flow that starts from this linear map, as nearly as its wrappers allow."""
        ranges, d = self.ranges, len(self.ranges.families)
        centre = self.image(self.lowered(np.zeros((1, d)))).r[0]
        margin = np.minimum(ranges.centre - ranges.low, ranges.high - ranges.centre) / 2
        inside = np.clip(centre, *_inset(ranges, margin))
        centred = replace(ranges, centre=np.where(ranges.hermite, inside, centre))
        centred = replace(centred, steepness=steepness)
        flow = Flow.start(centred, settings, seed)
        return flow.moved(np.concatenate([self.parameters[: d * d], flow.parameters[d * d :]]))

    @cached_property
    def _wrapping(self) -> Wrapping:
        ranges, change = self.ranges, self._split()[3]
        if ranges.steepness is not None:
            factors = np.exp(_STEEPNESS_UNIT * ranges.frame @ change)
            ranges = replace(ranges, steepness=ranges.steepness * factors)
        return ranges.wrapping(self.linear)

    def _weights(self) -> tuple[Stages, Pullback]:
        """Each stage after the lift with its shared vector, and the way back for gradients."""
        frame, d, wrapping = self.ranges.frame, len(self.ranges.families), self._wrapping
        free, free_shift, own, steepness = self._split()
        stages, pull_own = self.family.stages(own)
        matrix, pull_matrix = mixing(free.reshape(d, d))
        outer = wrapping.gain[:, None] * frame
        shift, matrix = outer @ free_shift, outer @ matrix
        wrap = [wrapping.origin + shift, wrapping.scale, wrapping.offset, matrix.ravel()]

        def pull(gradient: np.ndarray) -> np.ndarray:
            of_own, of_wrap = np.split(gradient, [len(gradient) - d * (d + 3)])
            (of_shift, of_scale, _), of_matrix = np.split(of_wrap.reshape(-1, d), [3])
            # A steeper wrapper has a larger gain, and a scale that is as much smaller.
            steeper = of_shift * shift + (of_matrix * matrix).sum(axis=1) - of_scale * wrap[1]
            steeper = _STEEPNESS_UNIT * (steeper * (np.array(wrapping.wrappers) == "morse")) @ frame
            of_free = pull_matrix(outer.T @ of_matrix).ravel()
            return np.concatenate(
                [of_free, of_shift @ outer, pull_own(of_own), steeper[: len(steepness)]]
            )

        return [*stages, (Wrap(wrapping.wrappers), np.concatenate(wrap))], pull

    @cached_property
    def stages(self) -> Stages:
        return self._weights()[0]

    def push(self, engine: Engine, q: Packed, tape: Tape | None = None) -> State:
        """Packed (r, J, ∇ log |det J|). A tape records what `pull` needs."""
        return push(self.ranges, self.stages, engine, q, tape)

    def pull(self, engine: Engine, tape: Tape, cotangents: State) -> np.ndarray:
        """The gradient in the stages' weights, for `parameter_gradient` once it is summed."""
        gradients, pulled = [], list(cotangents)
        for stage, shared, inputs in reversed(tape):
            gradient, *pulled = engine.pull(stage, shared, inputs, pulled[:3])
            gradients.append(gradient)
        return np.concatenate(gradients[::-1])

    def parameter_gradient(self, weight_gradient: np.ndarray) -> np.ndarray:
        return self._weights()[1](weight_gradient)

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
        *moves, (_, wrap) = self.stages
        y = self._wrapping.unwrap(r) - wrap[:d]
        inside = np.isfinite(y).all(axis=1, keepdims=True)
        x = np.linalg.solve(wrap[3 * d :].reshape(d, d), np.where(inside, y, 0).T).T
        for stage, shared in reversed(moves):
            if isinstance(stage, InverseBlock):
                x = engine.unpack(engine.run(stage.block.move, shared, engine.pack(x))[0], len(x))
            else:
                x = _root(engine, stage, shared, x)
        return np.where(inside, self.lowered(x) @ self.ranges.turn, np.nan)

    def lowered(self, x: np.ndarray) -> np.ndarray:
        """q of points (points, d) on the real line, where the flow's family moves them."""
        return np.stack([LOWERINGS[name](x[:, k]) for k, name in enumerate(self.ranges.domains)], 1)


def push(
    ranges: CoordinateRanges, stages: Stages, engine: Engine, q: Packed, tape: Tape | None = None
) -> State:
    """`Flow.push` through these stages, whose weights JAX may be tracing."""
    state = engine.run(Lift(ranges.domains), ranges.turn.ravel(), q)
    for stage, shared in stages:
        if isinstance(stage, InverseBlock):
            state = (*state, stage.block.root(engine, shared, state[0]))
        if tape is not None:
            tape.append((stage, shared, state))
        state = engine.run(stage, shared, *state)
    return state[0], state[1], state[2]


def _root(engine: Engine, stage: Pointwise, shared: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The points that a stage moves to y, by Newton's method with steps halved until they help."""
    x, left, step = y.copy(), np.full(len(y), np.inf), np.zeros_like(y)
    todo = np.arange(len(y))
    for _ in range(_MOST_ITERATIONS):
        if not len(todo):
            return x
        trial = x[todo] - step[todo]
        state = trial, np.tile(np.eye(y.shape[1]), (len(todo), 1, 1)), np.zeros_like(trial)
        found = engine.run(stage, shared, *map(engine.pack, state))
        miss, jacobian = (engine.unpack(part, len(todo)) for part in found[:2])
        miss = miss - y[todo]
        size = np.linalg.norm(miss, axis=1)
        better = size < left[todo]
        step[todo] /= 2
        moved = todo[better]
        x[moved], left[moved] = trial[better], size[better]
        step[moved] = np.linalg.solve(jacobian[better], miss[better, :, None])[..., 0]
        todo = todo[left[todo] > 1e-12 * (1 + np.abs(y[todo]).sum(axis=1))]
    raise RunError("The flow could not be inverted at these geometries, which are too far out.")


def mixing(free: np.ndarray) -> tuple[np.ndarray, Pullback]:
    """(1 + L)(exp D + U) from the triangles and the diagonal of a matrix: always invertible."""
    lower = np.eye(len(free)) + np.tril(free, -1)
    upper = np.diag(np.exp(np.diag(free))) + np.triu(free, 1)

    def pull(gradient: np.ndarray) -> np.ndarray:
        right = lower.T @ gradient
        return np.tril(gradient @ upper.T, -1) + np.triu(right, 1) + np.diag(np.diag(right * upper))

    return lower @ upper, pull


def _spread(ties: Tying) -> np.ndarray:
    """What restores the size of random parameters after they were averaged over their ties."""
    return np.sqrt(np.bincount(ties.places))


def _inset(ranges: CoordinateRanges, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    margin = np.where(np.isfinite(margin), margin, 0)
    return ranges.low + margin, ranges.high - margin
