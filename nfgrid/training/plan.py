"""What a training is asked to do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrainingPlan:
    """The keys of a recipe's [train] table. A value of None is found from the surface.

    `automatic` says that the user chose neither the basis nor the number of steps. `tolerance`
    is that of the selected basis which is to follow, if one is.
    """

    pmax: int | None = None
    stages: tuple[int, ...] | None = None
    states: int | None = None
    steps: int = 400
    loss: str = "sum"
    temperature: float | None = None
    optimizer: str = "bfgs"
    learning_rate: float = 1e-3
    alternate: bool = False
    extra_points: int | None = None
    check_every: int = 50
    seed: int = 0
    automatic: bool = False
    tolerance: float | None = None
