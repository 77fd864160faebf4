"""A `WeightedChunk` on a GPU, whose form is made in the same call that contracts it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nfgrid.flow.flow import Flow
from nfgrid.kernels.deferred import jnp
from nfgrid.kernels.fusion import PassArrays
from nfgrid.operators.fields import Model, fields, shifted_form
from nfgrid.operators.gpu.fields import TracedFields, host_values
from nfgrid.operators.gpu.passes import Work, total
from nfgrid.operators.tree import Tree

if TYPE_CHECKING:
    from nfgrid.operators.operator import WeightedChunk


class PendingForm(NamedTuple):
    """A form that `traced(weights, *points)` will make on the device, or else `on_host()`."""

    traced: Callable[..., Any]
    points: tuple[np.ndarray, ...]
    weights: tuple[np.ndarray, ...]
    on_host: Callable[[], np.ndarray]


def _of_fields(reference: np.ndarray, _: Any, *arrays: Any) -> Any:
    return shifted_form(reference, *arrays)


def form_of_fields(reference: np.ndarray, *arrays: np.ndarray) -> PendingForm:
    """`shifted_form` of the same arguments."""
    on_host = partial(shifted_form, reference, *arrays)
    return PendingForm(partial(_of_fields, reference), arrays, (), on_host)


def _limited(
    model: Model, reference: np.ndarray, q: Any, weight: Any, at: Mapping[str, Any]
) -> Any:
    potential = model.energy_limits(at["potential"], at["coordinates"])
    return shifted_form(reference, q, weight, at["kinetic"], at["drift"], potential)


def _of_flow(
    traced: TracedFields, reference: np.ndarray, weights: Any, q: Any, weight: Any, *potential: Any
) -> Any:
    return _limited(traced.model, reference, q, weight, traced(weights, q, *potential))


def _of_flow_on_host(model: Model, flow: Flow, reference: np.ndarray, q: Any, weight: Any) -> Any:
    return _limited(model, reference, q, weight, fields(model, flow, q))


def form_of_flow(
    model: Model, flow: Flow, reference: np.ndarray, q: np.ndarray, weight: np.ndarray
) -> PendingForm:
    """`shifted_form` of a flow's fields at the points q."""
    (traced, weights), points = (
        TracedFields.of(model, flow, len(q)),
        (q, weight, *host_values(model, flow, q)),
    )
    on_host = partial(_of_flow_on_host, model, flow, reference, q, weight)
    return PendingForm(partial(_of_flow, traced, reference), points, weights, on_host)


def on_host(task: Callable[["WeightedChunk"], Any], chunk: "WeightedChunk") -> Any:
    return task(chunk._replace(form=chunk.form.on_host()))


def _traced(
    task: "partial[Any]",
    places: list[int],
    make: Callable[..., Any],
    kind: type["WeightedChunk"],
    tree: Tree,
    live: Any,
    points: Any,
    weights: Any,
    common: Any,
) -> Any:
    *points, scalars = points
    form = jnp.where(live[:, None, None], make(weights, *points), 0)
    arguments = dict(enumerate(task.args)) | dict(zip(places, common, strict=True))
    chunk = kind(tree, form, jnp.where(live, scalars.T, 0))
    return task.func(*arguments.values(), chunk, **task.keywords)


class OnDevice:
    """`task(chunk)` as one call. The arrays among its arguments go to each device once a pass."""

    def __init__(self, task: Callable[["WeightedChunk"], Any], nodes: tuple[int, ...]) -> None:
        task, self._nodes = partial(task), nodes
        self._places = [k for k, value in enumerate(task.args) if isinstance(value, np.ndarray)]
        self._common = PassArrays(*(task.args[k] for k in self._places))
        rest = (None if k in self._places else value for k, value in enumerate(task.args))
        self._task = partial(task.func, *rest, **task.keywords)

    def __call__(self, chunk: "WeightedChunk") -> Any:
        form: PendingForm = chunk.form
        scalars = np.empty((chunk.tree.size, 0)) if chunk.scalars is None else chunk.scalars.T
        function = partial(_traced, self._task, self._places, form.traced, type(chunk))
        return total(
            Work(function, chunk.tree, (*form.points, scalars), form.weights, self._nodes),
            self._common,
        )
