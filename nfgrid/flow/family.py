"""The part of a flow that one family of flows does differently from another.

Every flow lifts q to the real line, moves the point there, mixes its axes linearly and wraps it
into the molecule's ranges. A family supplies the move. Recipes and stores know it by its name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nfgrid.basis.families import Domain
from nfgrid.errors import InputError
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.stages import State
from nfgrid.kernels.deferred import jax
from nfgrid.kernels.engine import Pointwise
from nfgrid.kernels.matrices import inverse

Pullback = Callable[[np.ndarray], np.ndarray]
Stages = list[tuple[Pointwise, np.ndarray]]


@dataclass(frozen=True)
class FlowFamily:
    """An invertible move of a point x, with parameters to train. This class itself moves nothing.

    A new family sets `name`, and overrides `start` and `move`, and `masks` if the molecule has
    symmetry. Its Jacobian, gradients and inverse are derived from `move`.

    Attributes
    ----------
    domains
        Each axis's domain. On all but a `"line"` the move must be a bounded shift, and on a
        `"circle"` it must be periodic.
    parities
        For each axis, a bit mask of the symmetry generators that reflect it.
    settings
        The recipe's [flow] table.
    """

    name: ClassVar[str] = "linear"
    domains: tuple[Domain, ...]
    parities: tuple[int, ...]
    settings: Architecture

    def start(self, generator: np.random.Generator) -> np.ndarray:
        """Parameters with which `move` leaves every point where it is."""
        return np.zeros(0)

    def move(self, parameters: Any, x: Any) -> Any:
        """Where one point x (d,) goes, in JAX operations. It must be invertible."""
        return x

    def masks(self) -> np.ndarray:
        """For each parameter, the generators under which it changes sign. Those are held at 0."""
        if any(self.parities) and self.size:
            raise InputError(
                f'The flow {self.name!r} defines no `masks`. Set molecule.symmetry = "none".'
            )
        return np.zeros(self.size, int)

    @property
    def size(self) -> int:
        return len(self.start(np.random.default_rng(0)))

    def acted(self, element: int) -> tuple[np.ndarray, np.ndarray]:
        """Where a product of generators takes each parameter, and with what sign."""
        return np.arange(self.size), signs(self.masks(), element)

    def _turns(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """A group of signed permutations of the axes that `move` commutes with by its form."""
        return [(np.arange(len(self.domains)), np.ones(len(self.domains)))]

    def stages(self, parameters: np.ndarray) -> tuple[Stages, Pullback]:
        """The move as pointwise stages with their weights, and the way back for gradients."""
        return [(self, parameters)] if len(parameters) else [], lambda gradient: gradient

    def __call__(self, shared: Any, x: Any, jacobian: Any, slope: Any) -> State:
        step, pull = jax.vjp(jax.jacfwd(lambda x: self.move(shared, x)), x)
        return self.move(shared, x), step @ jacobian, slope + pull(inverse(step).T)[0] @ jacobian


def signs(masks: np.ndarray, element: int) -> np.ndarray:
    """−1 where a product of generators reflects a quantity with that mask, and else 1."""
    return 1.0 - 2 * (np.bitwise_count(masks & element) % 2)


_FAMILIES: dict[str, type[FlowFamily]] = {FlowFamily.name: FlowFamily}


def register_flow(new: type[FlowFamily]) -> type[FlowFamily]:
    """Makes a family of flows known by its name, to recipes and stores, in this process.

    Parameters
    ----------
    new
        A subclass of `FlowFamily`. Its name must not be that of another class.
    """
    if _FAMILIES.setdefault(new.name, new).__qualname__ != new.__qualname__:
        raise InputError(f"A flow is already called {new.name!r}. Choose another name.")
    _FAMILIES[new.name] = new
    return new


def flow_family(name: str) -> type[FlowFamily]:
    """The family of flows of that name."""
    from nfgrid.flow import coupling, iresnet  # noqa: F401  (they register themselves)

    if name not in _FAMILIES:
        raise InputError(
            f"No flow is called {name!r}. Choose from {', '.join(_FAMILIES)}, "
            "or pass your own to nfgrid.register_flow first."
        )
    return _FAMILIES[name]
