"""Trains a flow in stages, watching a second grid so that it cannot cheat its quadrature."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from nfgrid.errors import RunError
from nfgrid.flow.flow import Flow
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.progress import Bar, task
from nfgrid.training.optimizers import Adam, Bfgs, Optimizer
from nfgrid.training.plan import TrainingPlan

_log = logging.getLogger("nfgrid")

_SAVE_EVERY = 20.0
"""Seconds between checkpoints."""
_HARMLESS = 3e-8
"""Two grids that differ by less than this share of the loss agree."""


class Loss(Protocol):
    """A function of a flow, on one quadrature."""

    def value(self, flow: Flow) -> float: ...

    def value_and_gradient(self, flow: Flow) -> tuple[float, np.ndarray]:
        """The gradient is in `flow.parameters`."""


class Stage(NamedTuple):
    """`loss(n)` is the loss on the nth of a series of ever finer quadratures.

    `pays` takes the loss and its values so far, and says whether to go on. The stage also
    ends once its quadrature has proved too coarse more often than `refinements`.
    `curvature` gives a rough Hessian in the flow's free parameters, to start the first stage from.
    """

    pmax: int
    steps: int
    loss: Callable[[int], Loss]
    pays: Callable[[Loss, list[float]], bool] | None = None
    refinements: int = 4
    curvature: Callable[[Flow], np.ndarray] | None = None


@dataclass
class History:
    """Every evaluation's loss and basis, and the loss on the second grid where it was checked."""

    loss: list[float] = field(default_factory=list)
    pmax: list[int] = field(default_factory=list)
    check: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)


@dataclass
class _Position:
    stage: int = 0
    fineness: int = 0
    rounds: int = 0
    used: int = 0
    since_check: int = 0
    on_this_grid: int = 0
    good_loss: float = np.nan
    good_check: float = np.nan


class _Trainer:
    def __init__(self, flow: Flow, settings: TrainingPlan, checkpoint: Checkpoint | None) -> None:
        self.start, self.settings, self.checkpoint = flow, settings, checkpoint
        self.ties = flow.tying()
        x = self.ties.reduce(flow.parameters)
        adam = settings.optimizer == "adam"
        self.optimizer: Optimizer = Adam(x, settings.learning_rate) if adam else Bfgs(x)
        self.at, self.history, self.good = _Position(), History(), self.optimizer.state()
        self.losses: dict[int, Loss] = {}
        self.saved = self.origin = time.monotonic()
        if checkpoint is not None and (found := checkpoint.load()) is not None:
            arrays, meta = found
            self.at, self.history = _Position(**meta["at"]), History(**meta["history"])
            self.optimizer.restore({k[4:]: v for k, v in arrays.items() if k.startswith("now_")})
            self.good = {k[5:]: v for k, v in arrays.items() if k.startswith("good_")}
            self.origin -= max(self.history.seconds, default=0.0)
            _log.info("Resuming training after %d evaluations.", len(self.history.loss))

    def flow(self, x: np.ndarray | None = None) -> Flow:
        return self.start.moved(self.ties.expand(self.optimizer.x if x is None else x))

    def save(self) -> None:
        if self.checkpoint is not None:
            arrays = {f"now_{k}": v for k, v in self.optimizer.state().items()}
            arrays |= {f"good_{k}": v for k, v in self.good.items()}
            self.checkpoint.save(arrays, {"at": asdict(self.at), "history": asdict(self.history)})
        self.saved = time.monotonic()

    def loss(self, stage: Stage, check: bool) -> Loss:
        """Alternating swaps the two grids after every check."""
        swapped = self.settings.alternate and self.at.rounds % 2 == 1
        fineness = self.at.fineness + (check != swapped)
        if fineness not in self.losses:
            self.losses[fineness] = stage.loss(fineness)
        return self.losses[fineness]

    def run(self, stage: Stage, bar: Bar) -> None:
        at, history = self.at, self.history

        def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
            loss, gradient = self.loss(stage, check=False).value_and_gradient(self.flow(x))
            at.used, at.since_check = at.used + 1, at.since_check + 1
            at.on_this_grid += 1
            history.loss.append(loss)
            history.pmax.append(stage.pmax)
            history.check.append(np.nan)
            history.seconds.append(time.monotonic() - self.origin)
            bar.advance(loss=min(loss, self.optimizer.loss))
            return loss, self.ties.reduce(gradient)

        if stage.curvature and not history.loss:
            inverse = np.linalg.inv(stage.curvature(self.flow()))
            self.optimizer.restore(self.optimizer.state() | {"h": inverse})
        bar.advance(at.used)
        while at.used < stage.steps and at.fineness <= stage.refinements:
            moving = self.optimizer.step(objective, stage.steps - at.used)
            first = np.isnan(at.good_loss)
            if first and not np.isfinite(self.optimizer.loss):
                raise RunError(
                    f"The starting flow gives no finite Hamiltonian at P = {stage.pmax}. "
                    "Widen molecule.intervals, or train in a smaller basis first (train.stages)."
                )
            if moving and stage.pays is not None:
                moving = stage.pays(self.loss(stage, False), history.loss[-at.on_this_grid :])
            due = at.since_check >= self.settings.check_every or at.used >= stage.steps
            if (first or due or not moving) and self.grids_agree(stage) and not moving:
                break
            if time.monotonic() - self.saved > _SAVE_EVERY:
                self.save()

    def grids_agree(self, stage: Stage) -> bool:
        """Rolls back what was worse on the second grid, and refines if most gain is not real."""
        at, loss = self.at, self.optimizer.loss
        check = self.history.check[-1] = self.loss(stage, check=True).value(self.flow())
        at.since_check = 0
        claimed, real = at.good_loss - loss, at.good_check - check
        harmless = _HARMLESS * abs(loss)
        if real < -harmless or (np.isfinite(at.good_check) and not np.isfinite(check)):
            self.optimizer.restore(self.good)
            action = "rolling back and refining"
        else:
            self.good, at.good_loss, at.good_check = self.optimizer.state(), loss, check
            if not claimed - real > max(0.5 * claimed, harmless):
                at.rounds += 1
                if self.settings.alternate:
                    at.good_loss, at.good_check = check, loss
                    self.optimizer.forget()
                return True
            action = "refining"
        if at.fineness == stage.refinements:
            action = action.replace("refining", "ending")
        _log.info("The training grid and its check parted by %.3g: %s.", check - loss, action)
        self.losses.pop(at.fineness, None)
        at.on_this_grid = 0
        at.fineness, at.rounds, at.good_loss, at.good_check = at.fineness + 1, 0, np.nan, np.nan
        self.optimizer.forget()
        return False


def train_flow(
    flow: Flow,
    stages: Sequence[Stage],
    settings: TrainingPlan,
    checkpoint: Checkpoint | None = None,
    title: str = "Training",
) -> tuple[Flow, History]:
    """The trained flow. With a checkpoint, a repeated call goes on where the last one stopped."""
    trainer = _Trainer(flow, settings, checkpoint)
    for number, stage in list(enumerate(stages))[trainer.at.stage :]:
        if stage.steps:
            with task(f"{title} at P = {stage.pmax}", stage.steps) as bar:
                trainer.run(stage, bar)
        trainer.at, trainer.losses = _Position(stage=number + 1), {}
        trainer.optimizer.forget()
        trainer.optimizer.loss = np.inf
        trainer.save()
    return (trainer.flow() if trainer.history.loss else flow), trainer.history
