"""The way in which long work saves its state, so that an interrupted run can go on."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np


class Checkpoint(Protocol):
    """A place for the state of one piece of work: some arrays, and some plain values."""

    def save(self, arrays: Mapping[str, np.ndarray], meta: Mapping[str, Any]) -> None:
        """Replaces the saved state."""

    def load(self) -> tuple[dict[str, np.ndarray], dict[str, Any]] | None:
        """The arrays and values last saved, or None."""

    def clear(self) -> None:
        """Forgets this state and that of every child."""

    def child(self, name: str) -> "Checkpoint":
        """A separate checkpoint for one part of the work."""
