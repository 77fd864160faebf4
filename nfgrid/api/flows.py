"""The second step: training the flow, which maps the basis's coordinates to the molecule's."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from nfgrid.api.arguments import (
    Cluster,
    Where,
    checkpoint_of,
    executor_of,
    free_path,
    recipe_keywords,
    recipe_of,
)
from nfgrid.api.problem import Problem
from nfgrid.errors import InputError
from nfgrid.flow.flow import Flow
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training import schedule
from nfgrid.workflow.saved import (
    adopt_flow,
    adopt_saved_flow,
    check_coordinates,
    history_dataset,
    write_flow,
)
from nfgrid.workflow.setup import Setup


@dataclass(frozen=True, eq=False)
class TrainedFlow:
    """Learned coordinates, from `train`: the invertible map r = flow(q).

    q are the coordinates of the basis functions, and r the molecule's, in Å and radians. Both are
    arrays of the shape (..., d), for d coordinates that move.

    Attributes
    ----------
    history
        The `loss` at each step, in cm⁻¹, with its `pmax` and its `check` on a second grid.
    problem
        The molecule and the basis that the flow was trained for.

    Examples
    --------
    >>> q = flow.inverse([1.3, 1.4, 1.6])
    >>> flow(q).round(9)
    array([1.3, 1.4, 1.6])
    """

    history: xr.Dataset
    problem: Problem
    _flow: Flow = field(repr=False)
    _linear: Flow = field(repr=False)

    def _rows(self, points: ArrayLike) -> np.ndarray:
        array, d = np.asarray(points, float), self.problem.molecule.dimension
        if array.shape[-1:] != (d,) or not array.size:
            raise InputError(f"Give points of the shape (..., {d}), not {array.shape}.")
        return array.reshape(-1, d)

    def __call__(self, q: ArrayLike) -> np.ndarray:
        """The geometries r at the basis's coordinates `q`."""
        return self._flow.image(self._rows(q)).r.reshape(np.shape(q))

    def inverse(self, r: ArrayLike) -> np.ndarray:
        """The basis's coordinates q of the geometries `r`; NaN for any that no q reaches."""
        return self._flow.inverse(self._rows(r)).reshape(np.shape(r))

    def jacobian(self, q: ArrayLike) -> np.ndarray:
        """The derivatives ∂rᵢ/∂qⱼ at `q`, of the shape (..., d, d)."""
        return self._flow.image(self._rows(q)).jacobian.reshape(*np.shape(q), -1)

    @property
    def parameters(self) -> np.ndarray:
        """A copy of the numbers that training changes."""
        return self._flow.parameters.copy()

    @property
    def linear_map(self) -> "TrainedFlow":
        """The plain shift and scale of each coordinate, from which training started."""
        return replace(self, history=self.history.isel(step=slice(0)), _flow=self._linear)

    def save(self, path: Where, overwrite: bool = False) -> Path:
        """Writes a flow store, for `train(..., source=path)` or a recipe's `flow.source`."""
        setup = self.problem._setup
        provenance, place = setup.provenance(self._flow.fingerprint), free_path(path, overwrite)
        return write_flow(place, setup.problem, self._flow, self.history, provenance)


def adopted(
    prepared: PreparedMolecule, source: TrainedFlow, name: str
) -> tuple[PreparedMolecule, Flow]:
    """The problem and the flow, fitted to each other. Messages call the flow `name`."""
    theirs = source.problem.molecule.coordinates
    check_coordinates(prepared, theirs.system, theirs.kinds, name)
    return adopt_flow(prepared, source._flow, name)


@recipe_keywords
def train(
    problem: Problem,
    *,
    pmax: int | None = None,
    stages: Sequence[int] | None = None,
    states: int | None = None,
    steps: int | None = None,
    source: Where | TrainedFlow | None = None,
    kind: str | None = None,
    degree: int | None = None,
    wrapper: Literal["morse", "tanh"] | None = None,
    blocks: int | None = None,
    hidden: Sequence[int] | None = None,
    activation: Literal["lipswish", "tanh"] | None = None,
    bound: float | None = None,
    direction: Literal["forward", "inverse"] | None = None,
    loss: Literal["sum", "trace", "exponential"] | None = None,
    temperature: float | None = None,
    optimizer: Literal["bfgs", "adam"] | None = None,
    learning_rate: float | None = None,
    alternate: bool | None = None,
    extra_points: int | None = None,
    check_every: int | None = None,
    seed: int | None = None,
    checkpoint: Where | Checkpoint | None = None,
    client: Cluster = None,
) -> TrainedFlow:
    """Learns the coordinates in which a small basis gives the lowest levels.

    The keywords are the keys of a recipe's `[train]` and `[flow]`. One that is left out has the
    recipe's default, or is found from the surface.

    Parameters
    ----------
    problem
        From `prepare`.
    pmax
        The polyad of the last basis that is trained in.
    stages
        Smaller values of `pmax` to train in first.
    states
        The loss covers this many lowest levels; by default the problem's.
    steps
        At most this many evaluations of the loss, over all stages; 0 for no training.
    source
        A flow to start from, or the path of a store that holds one. It keeps its own form.
    kind
        The form of a new flow: `"coupling"`, `"iresnet"`, or `"linear"` for a shift and a scale.
    degree
        The degree of a coupling flow's polynomials.
    wrapper
        How a bond's range is mapped onto a line.
    blocks
        The number of the network's residual blocks.
    hidden
        The width of each hidden layer of a block.
    activation
        The nonlinearity of a block.
    bound
        The bound, below 1, on each layer's spectral norm.
    direction
        Whether the blocks run from q to r, or from r to q.
    loss
        The sum of the lowest levels, the trace of H, or the trace of its exponential.
    temperature
        The energy scale of the exponential loss, in cm⁻¹.
    optimizer
        Quasi-Newton, or Adam.
    learning_rate
        Adam's step size.
    alternate
        Whether to alternate between two quadratures.
    extra_points
        Quadrature points beyond the number of functions, on each axis.
    check_every
        Steps between checks of the loss on a second grid.
    seed
        Seeds the flow's first weights.
    checkpoint
        A folder in which training saves its state. The same call then goes on where it stopped.
    client
        A dask `Client` or a scheduler's address; by default the work runs in this process.

    Returns
    -------
    TrainedFlow
        What `Hamiltonian` and `transfer` take.

    Examples
    --------
    >>> flow = nfgrid.train(problem, pmax=8, steps=20)
    >>> further = nfgrid.train(problem, source=flow, pmax=10, steps=5)
    """
    given = locals() | {"source": source if isinstance(source, str | Path) else None}
    recipe = recipe_of("train", problem._setup.recipe, given, "train", "flow")
    prepared, start = problem._setup.problem, None
    if isinstance(source, TrainedFlow):
        prepared, start = adopted(prepared, source, "`source`")
    elif recipe.flow.source is not None:
        prepared, start = adopt_saved_flow(prepared, recipe.flow.source)
    elif source is not None:
        raise InputError(f"source must be a flow or a store's path, not {type(source).__name__}.")
    form, plan = recipe.flow.architecture, recipe.training_plan
    saved = checkpoint_of(checkpoint, problem._fingerprint, form, plan, start and start.fingerprint)
    with executor_of(client) as executor:
        found = schedule.train(prepared, form, plan, executor, saved, start)
    linear = source._linear if isinstance(source, TrainedFlow) else found.linear
    history, problem = history_dataset(found.history), Problem(Setup(recipe, prepared, None))
    return TrainedFlow(history, problem, found.flow, found.flow if found.flow.linear else linear)
