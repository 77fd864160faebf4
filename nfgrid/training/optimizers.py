"""Optimisers that count every evaluation, and whose whole state is a few arrays."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.linalg.blas import dsymv, dsyr2

from nfgrid.kernels.deferred import jax

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""The loss and its gradient. A loss that is not finite marks a point to step back from."""


class Optimizer(Protocol):
    """`x` is the current point, and `loss` its loss once the objective has seen it."""

    x: np.ndarray
    loss: float

    def forget(self) -> None:
        """The objective has changed: evaluate `x` anew, but keep what was learnt of its shape."""

    def step(self, objective: Objective, most: int) -> bool:
        """Uses at most `most` evaluations. False once no further progress is possible."""

    def state(self) -> dict[str, np.ndarray]:
        """A copy of all that `restore` needs."""

    def restore(self, state: dict[str, np.ndarray]) -> None: ...


class Bfgs:
    """Dense self-scaling BFGS (Al-Baali, 1993), which nearly always takes its first trial step."""

    FIRST_STEP = 0.05
    LONGEST_STEP = 1.0

    def __init__(self, x: np.ndarray) -> None:
        self.x, self.loss = x, np.inf
        self._gradient: np.ndarray | None = None
        self._inverse: np.ndarray | None = None  # the inverse Hessian's upper triangle

    def forget(self) -> None:
        self._gradient = None

    def step(self, objective: Objective, most: int) -> bool:
        if self._gradient is None:
            self.loss, self._gradient = objective(self.x)
            return bool(np.isfinite(self.loss))
        gradient = self._gradient
        if not gradient.any():
            return False
        if self._inverse is None:
            direction = -gradient * self.FIRST_STEP / np.linalg.norm(gradient)
        else:
            direction = -dsymv(1.0, self._inverse, gradient)
        slope = float(gradient @ direction)
        length = min(1.0, self.LONGEST_STEP / float(np.linalg.norm(direction)))
        for _ in range(min(most, 12)):
            if -slope * length < 1e-14 * abs(self.loss):  # lost in rounding
                break
            loss, new = objective(self.x + length * direction)
            if loss <= self.loss + 1e-4 * length * slope:
                self._learn(length * direction, new - gradient, -slope * length**2)
                self.x, self.loss, self._gradient = self.x + length * direction, loss, new
                return True
            excess = loss - self.loss - length * slope
            length *= np.clip(-slope * length / (2 * excess), 0.1, 0.5) if excess > 0 else 0.1
        else:
            if most < 12:
                return True
        worth_a_restart, self._inverse = self._inverse is not None, None
        return worth_a_restart

    def _learn(self, step: np.ndarray, change: np.ndarray, expected: float) -> None:
        """`expected` is the curvature along the step that the old Hessian foresaw."""
        curvature = float(step @ change)
        if curvature <= 1e-8 * expected:
            if self._inverse is not None:
                self._inverse *= 2
            return
        if self._inverse is None:
            self._inverse = np.eye(len(step), order="F") * (curvature / (change @ change))
        elif expected > curvature:
            self._inverse *= min(expected / curvature, 4.0)
        bent = dsymv(1.0, self._inverse, change)
        other = (0.5 * (1 + change @ bent / curvature) * step - bent) / curvature
        self._inverse = dsyr2(1.0, step, other, a=self._inverse, overwrite_a=True)

    def state(self) -> dict[str, np.ndarray]:
        parts = {"x": self.x, "loss": self.loss, "gradient": self._gradient, "h": self._inverse}
        return {name: np.array(part) for name, part in parts.items() if part is not None}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self.x, self.loss, self._gradient = state["x"], float(state["loss"]), state.get("gradient")
        self._inverse = np.array(state["h"], order="F") if "h" in state else None


class Adam:
    """optax's Adam, as the paper used it. `loss` is that of the point before the last update."""

    def __init__(self, x: np.ndarray, learning_rate: float) -> None:
        import optax

        self.x, self.loss, self._last = x, np.inf, x
        adam = optax.adam(learning_rate)
        self._update = jax.jit(adam.update)
        with jax.enable_x64():
            self._moments: Any = adam.init(x)

    def forget(self) -> None:
        """Adam evaluates anew at every step."""

    def step(self, objective: Objective, most: int) -> bool:
        loss, gradient = objective(self.x)
        if not np.isfinite(loss):
            self.x = self._last
            return False
        with jax.enable_x64():
            update, self._moments = self._update(gradient, self._moments)
        self._last, self.x, self.loss = self.x, self.x + np.asarray(update), loss
        return True

    def state(self) -> dict[str, np.ndarray]:
        moments = {f"m{i}": np.array(x) for i, x in enumerate(jax.tree.leaves(self._moments))}
        return {"x": self.x, "loss": np.array(self.loss), **moments}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self.x, self._last, self.loss = state["x"], state["x"], float(state["loss"])
        leaves, shape = jax.tree.flatten(self._moments)
        self._moments = jax.tree.unflatten(shape, [state[f"m{i}"] for i in range(len(leaves))])
