"""Which kind of flow is wanted, and how large."""

from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Architecture:
    """The keys of a recipe's [flow] table. `blocks` to `direction` describe the iResNet."""

    kind: str = "iresnet"
    blocks: int = 10
    hidden: tuple[int, ...] = (8, 8)
    activation: str = "lipswish"
    bound: float = 0.9
    direction: str = "forward"
    degree: int | None = None
    wrapper: str | None = None

    def to_json(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {key: value for key, value in asdict(self).items() if value is not None}
