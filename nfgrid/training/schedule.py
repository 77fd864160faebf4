"""What is trained in what order: a linear map first, then the flow in growing bases."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from nfgrid.basis.count import basis_size, pmax_for
from nfgrid.errors import InputError
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.flow import Flow
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.brief import CHECK_EVERY, CHECK_EVERY_IF_EXPANDED, brief_stage, small_basis
from nfgrid.training.chain import chain_stages
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.training.orientation import oriented
from nfgrid.training.plan import TrainingPlan
from nfgrid.training.rules import training_rule
from nfgrid.training.trainer import History, Stage, train_flow

LINEAR = Architecture(kind="linear")
LINEAR_STEPS = 20
_COSTLY_STEPS = 100
"""The default beyond three dimensions, where a step takes ten times as long or more."""


def check_states(problem: PreparedMolecule, states: int, pmax: int, table: str) -> None:
    if states > (size := basis_size(problem.weights, pmax)):
        raise InputError(
            f"{states} states are wanted, but the basis at {table}.pmax = {pmax} has only {size} "
            f"functions. Lower {table}.states or raise {table}.pmax."
        )


def resolved(problem: PreparedMolecule, settings: TrainingPlan) -> TrainingPlan:
    """The settings with the states, the bases and the temperature filled in."""
    states, weights, d = settings.states or problem.states, problem.weights, len(problem.weights)
    pmax, stages = settings.pmax, settings.stages
    if d > 3 and settings.automatic:
        settings = replace(settings, steps=_COSTLY_STEPS)
    if pmax is None:
        size = {1: 1.5 * states + 6, 2: 3 * states + 30, 3: 5 * states + 150}.get(d, 12 * states)
        # A polar axis spreads its functions over the whole angle, however narrow the wells are.
        size *= 3 if "interval" in problem.ranges.domains else 1
        pmax = max(pmax_for(weights, size), 2 * max(weights))
    if settings.steps:
        check_states(problem, states, pmax, "train")
    if stages is None:
        first = pmax_for(weights, max(3 * states, 250))
        stages = (first,) if 2 * basis_size(weights, first) < basis_size(weights, pmax) else ()
    temperature = settings.temperature
    if temperature is None and settings.loss == "exponential":
        temperature = max(problem.survey.top - problem.survey.frequencies.sum() / 2, 100.0) / d
    return replace(settings, states=states, pmax=pmax, stages=stages, temperature=temperature)


def variational_loss(
    problem: PreparedMolecule,
    settings: TrainingPlan,
    pmax: int,
    executor: Executor,
    fineness: int = 0,
) -> VariationalLoss:
    """In a basis below the last, the loss covers at most half of its levels."""
    basis, states = problem.basis(pmax), settings.states or problem.states
    if pmax != settings.pmax:
        states = min(states, (basis.polyad.size + 1) // 2)
    grid = training_rule(problem.molecule.dimension, settings, fineness)(basis)
    target = Target(settings.loss, states, settings.temperature or 0.0)
    return VariationalLoss(problem.model, basis, grid, target, executor)


def _stages(
    problem: PreparedMolecule,
    settings: TrainingPlan,
    bases: Sequence[int],
    steps: int,
    executor: Executor,
) -> list[Stage]:
    """Small bases are cheap, and get more of the steps."""
    shares = np.cumsum([0, *(basis_size(problem.weights, pmax) ** -0.7 for pmax in bases)])
    counts = np.diff(np.round(steps * shares / shares[-1])).astype(int).tolist()
    return [
        Stage(pmax, count, partial(variational_loss, problem, settings, pmax, executor))
        for pmax, count in zip(bases, counts, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Trained:
    """A flow, the linear map that it grew from, and how it got there."""

    flow: Flow
    linear: Flow
    history: History


def is_brief(problem: PreparedMolecule, architecture: Architecture, settings: TrainingPlan) -> bool:
    """Whether the basis, the grid and the number of steps are left to `training.brief`."""
    usual = TrainingPlan(automatic=True, states=settings.states, seed=settings.seed)
    left_open = replace(settings, tolerance=None) == usual
    cheap = architecture.kind == "coupling" or (architecture.kind == "linear" and problem.expands)
    return cheap and settings.tolerance is not None and left_open


def _steepness(problem: PreparedMolecule, architecture: Architecture) -> np.ndarray | None:
    usual = "tanh" if problem.walled or architecture.kind in ("iresnet", "linear") else "morse"
    return problem.steepness() if (architecture.wrapper or usual) == "morse" else None


def _train_briefly(
    problem: PreparedMolecule,
    start: Flow,
    settings: TrainingPlan,
    executor: Executor,
    checkpoint: Checkpoint | None,
) -> tuple[Flow, History]:
    assert settings.tolerance is not None
    states = settings.states or problem.states
    if start.axial:
        stages = chain_stages(problem, states, executor)
    else:
        basis = small_basis(problem, states)
        stages = [brief_stage(problem, basis, states, settings.tolerance, executor)]
    every = CHECK_EVERY_IF_EXPANDED if problem.expands else CHECK_EVERY
    return train_flow(start, stages, replace(settings, check_every=every), checkpoint)


def train(
    problem: PreparedMolecule,
    architecture: Architecture,
    settings: TrainingPlan,
    executor: Executor,
    checkpoint: Checkpoint | None = None,
    start: Flow | None = None,
    on_linear: Callable[[Flow], object] | None = None,
) -> Trained:
    """Trains a new flow, or goes on with `start`, for at most `settings.steps` evaluations.

    `on_linear` gets the linear map as soon as it is trained, if a flow is to grow from it.
    """
    unturned = replace(problem.ranges, turn=np.eye(len(problem.weights)), steepness=None)
    linear, before = Flow.start(unturned, LINEAR), History()
    steepness = _steepness(problem, architecture)
    if is_brief(problem, start.settings if start else architecture, settings):
        start = start or Flow.start(replace(unturned, steepness=steepness), architecture)
        flow, history = _train_briefly(problem, start, settings, executor, checkpoint)
        return Trained(oriented(problem, flow), linear, history)
    settings = resolved(problem, settings)
    assert settings.pmax is not None and settings.stages is not None
    bases, steps = [*settings.stages, settings.pmax], settings.steps
    if start is not None:
        bases = bases[-1:]
    elif architecture.kind == "linear":
        start = Flow.start(replace(unturned, steepness=steepness), LINEAR)
    else:
        first = _stages(problem, settings, bases[:1], min(LINEAR_STEPS, steps // 5), executor)
        quasi_newton = replace(settings, optimizer="bfgs", alternate=False)
        child = checkpoint and checkpoint.child("linear")
        linear, before = train_flow(linear, first, quasi_newton, child, "Linear map")
        if on_linear:
            on_linear(linear)
        start = linear.grown(architecture, settings.seed, steepness)
        steps -= len(before.loss)
    stages = _stages(problem, settings, bases, steps, executor)
    flow, after = train_flow(start, stages, settings, checkpoint)
    after.seconds = [t + max(before.seconds, default=0.0) for t in after.seconds]
    history = History(*(a + b for a, b in zip(astuple(before), astuple(after), strict=True)))
    return Trained(oriented(problem, flow), flow if flow.linear else linear, history)


def reoptimized(
    problem: PreparedMolecule,
    flow: Flow,
    settings: TrainingPlan,
    pmax: int,
    steps: int,
    executor: Executor,
    checkpoint: Checkpoint | None = None,
) -> Flow:
    """A flow or a linear map, trained further in one basis."""
    size = basis_size(problem.weights, pmax)
    states = min(settings.states or problem.states, size)
    settings = replace(settings, pmax=pmax, states=states, stages=())
    if flow.linear:
        settings = replace(settings, optimizer="bfgs", alternate=False)
    settings = resolved(problem, settings)
    stages = _stages(problem, settings, [pmax], steps, executor)
    title = "Linear map" if flow.linear else "Re-optimising"
    return train_flow(flow, stages, settings, checkpoint, title)[0]
