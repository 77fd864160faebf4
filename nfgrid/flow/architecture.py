"""Which kind of flow is wanted, and how large."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Architecture:
    """The keys of a recipe's [flow] table. All but `kind` describe the residual network."""

    kind: str = "iresnet"
    blocks: int = 10
    hidden: tuple[int, ...] = (8, 8)
    activation: str = "lipswish"
    bound: float = 0.9
    direction: str = "forward"
