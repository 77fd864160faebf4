"""A pass over the grid on a GPU: each chunk is one fused call, and only the total comes back."""

import functools
import logging
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfgrid.errors import RunError
from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.fusion import FusedCall, PassArrays, content_key, current_device, layout_of
from nfgrid.operators.gpu.padded_tree import PaddedTree, tree_arrays, tree_sizes
from nfgrid.operators.tree import Tree

REPEATED = "A pass gave no finite sum on the GPU, so the CPU repeats it."

_SPARE = 1.25
"""Room for this many times a chunk's nodes lets most other chunks use its program."""
_FEWEST_POINTS = 64


@dataclass(frozen=True, eq=False)
class Work:
    """`function(tree, live, points, weights, common)` of one chunk, for JAX to trace.

    `points` are arrays (points, ...), and `weights` are small ones that may change between passes.
    The function sees more points than there are, and `live` marks the real ones. Whatever else it
    holds is compiled in.
    """

    function: Callable[..., Any]
    tree: Tree | None
    points: tuple[np.ndarray, ...]
    weights: tuple[np.ndarray, ...] = ()
    nodes: tuple[int, ...] = ()
    """The number of quadrature nodes at each depth of the tree."""

    @property
    def size(self) -> int:
        return len(self.points[0])

    def part(self, start: int, stop: int) -> "Work":
        points = tuple(array[start:stop] for array in self.points)
        return replace(self, tree=self.tree and self.tree.part(start, stop), points=points)

    def sizes(self) -> np.ndarray:
        return tree_sizes(self.tree) if self.tree else np.array([self.size])

    def arrays(self, room: np.ndarray) -> list[np.ndarray]:
        spare = room[-1] - self.size
        points = [np.pad(x, [(0, spare)] + [(0, 0)] * (x.ndim - 1), "edge") for x in self.points]
        places = tree_arrays(self.tree, room, self.nodes) if self.tree else []
        return [np.array(self.size), *points, *self.weights, *places]

    def traced(self, room: np.ndarray, arrays: list[Any], common: tuple[Any, ...]) -> Any:
        middle = 1 + len(self.points)
        end = middle + len(self.weights)
        tree = PaddedTree(arrays[end:], self.nodes) if self.tree else None
        live = jnp.arange(room[-1]) < arrays[0]
        return self.function(tree, live, arrays[1:middle], arrays[middle:end], common)


class _Program:
    """The compiled call of one kind of work, for the largest chunk so far that fits the device."""

    def __init__(self, key: Hashable) -> None:
        self.most_points = math.inf
        self._held: tuple[np.ndarray, FusedCall] | None = None
        self._lock = threading.Lock()

    def call_for(self, work: Work, common: PassArrays) -> tuple[np.ndarray, FusedCall] | None:
        """The call and its room, or None if the work must first be cut to `most_points`."""
        sizes = work.sizes()
        with self._lock:
            if work.size > self.most_points:
                return None
            if self._held is None or (sizes > self._held[0]).any():
                room = np.append(_SPARE * sizes[:-1] + 2, 1.02 * sizes[-1] + 2).astype(int)
                room = room if self._held is None else np.maximum(room, self._held[0])
                layouts = layout_of(work.arrays(room)), layout_of(common.arrays)
                self._held = room, FusedCall(functools.partial(work.traced, room), *layouts)
                if (excess := self._held[1].excess(current_device())) > 1:
                    self.shrink(work.size / max(excess, 2))
            return self._held

    def shrink(self, points: float) -> None:
        if self.most_points <= _FEWEST_POINTS:
            self.most_points, self._held = math.inf, None
            raise RunError(
                "This basis does not fit in the GPU's free memory, even in small chunks. Set "
                'solve.solver = "matrix-free", choose a smaller basis, or use --device cpu.'
            )
        self.most_points, self._held = max(min(points, self.most_points), _FEWEST_POINTS), None


_program = functools.lru_cache(maxsize=8)(_Program)
_FINDING = threading.Lock()


def results(work: Work, common: PassArrays) -> Iterator[tuple[int, Any]]:
    """The size and the result of each piece of a chunk: one piece, if the device has room."""
    shapes = [x.shape[1:] for x in work.points], layout_of([*work.weights, *common.arrays])
    with _FINDING:
        program = _program(content_key((work.function, work.nodes, shapes)))
    try:
        found = program.call_for(work, common)
        result = found and found[1](work.arrays(found[0]), common, current_device())
    except jax.errors.JaxRuntimeError as error:  # another process may have taken the memory
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        program.shrink(work.size / 2)
        result = None
    if result:
        yield work.size, result
        return
    count = max(1, math.ceil(work.size / program.most_points))
    for k in range(count):
        yield from results(work.part(work.size * k // count, work.size * (k + 1) // count), common)


def total(work: Work, common: PassArrays) -> Any:
    """The sum of the `results`, still on the device."""
    return functools.reduce(lambda a, b: a + b, (result for _, result in results(work, common)))


def is_sound(result: Any) -> bool:
    """Whether a pass's total is finite. If not, the CPU is to repeat it, and can say why."""
    if all(np.isfinite(array).all() for array in jax.tree.leaves(result)):
        return True
    logging.getLogger("nfgrid").info(REPEATED)
    return False
