"""A flow g of the line, made into a map t(r) from the radius to the basis's coordinate.

With x = r/length, t = g(log x) for Hermite functions and t = g(x) − g(0) for the other bases.
Either way a function b(t) becomes u(r) = √t′ b(t(r)), which keeps its norm and vanishes at r = 0.
"""

from dataclasses import dataclass, replace

import numpy as np

from nfgrid.electronic.radial import RadialBasis
from nfgrid.flow.architecture import Architecture
from nfgrid.flow.flow import Flow, Image
from nfgrid.flow.ranges import CoordinateRanges


@dataclass(frozen=True, eq=False)
class RadialMap:
    """The map from the radius r to the coordinate t of the radial functions.

    Attributes
    ----------
    flow
        The one-dimensional flow g.
    length
        The unit of r that g sees, in bohr.
    logarithmic
        Whether g takes the logarithm of the radius.
    """

    flow: Flow
    length: float
    logarithmic: bool

    @classmethod
    def start(cls, basis: RadialBasis, inner: float, outer: float) -> "RadialMap":
        """A linear map for states whose mean radii span `inner` to `outer`.

        It leaves Dunning's functions as they are.
        """
        centre, width = 0.0, inner
        if basis.family == "hermite":
            turning = np.sqrt(2 * basis.size)
            low, high = -1.0 - turning, np.log(outer / inner) + 0.2 * turning
            width = 2 * turning / (high - low)
            centre = turning - width * high
        elif basis.family == "oscillator":
            width = basis.size**0.4 * inner / outer
        end, unit = np.array([np.inf]), np.eye(1)
        ranges = CoordinateRanges(
            ("hermite",), -end, end, np.array([centre]), np.array([width]), unit, (0,), unit
        )
        return cls(Flow.start(ranges, Architecture(kind="linear")), inner, basis.logarithmic)

    def following(self, flow: Flow) -> "RadialMap":
        """The same map with another flow."""
        return replace(self, flow=flow)


class Stretch:
    """A radial map evaluated at the radii `r`, with its derivatives.

    `carry` turns functions of t into functions of r. `pull` and `gradient` then give the derivative
    of a loss in the flow's parameters.
    """

    def __init__(self, mapping: RadialMap, r: np.ndarray) -> None:
        self._mapping, self.r = mapping, r
        x, logarithmic = r / mapping.length, mapping.logarithmic
        self._x = np.append(np.log(x) if logarithmic else x, 0.0)[:, None]
        self._rate = 1 / r if logarithmic else 1 / mapping.length
        g, jacobian, slope = (part.ravel() for part in mapping.flow.image(self._x))
        self.t = g[:-1] if logarithmic else g[:-1] - g[-1]
        self.jacobian = jacobian[:-1] * self._rate
        self._root = np.sqrt(self.jacobian)
        self._drift = (slope[:-1] - logarithmic) * self._rate / 2 - 1 / r
        self._cotangents = np.zeros((3, len(r)))

    def carry(self, b: np.ndarray) -> np.ndarray:
        """(u, u′ − u/r) from (b, b′, …). The second is r R′, for the radial function R = u/r."""
        return self._root * np.stack([b[0], self.jacobian * b[1] + self._drift * b[0]])

    def pull(self, b: np.ndarray, cotangents: np.ndarray) -> None:
        """Adds Σ cotangents · carry(b) to what `gradient` differentiates. b is (3, rows, r)."""
        of_u, of_slope = np.einsum("knp,jnp->kjp", cotangents, b) * self._root
        through_root = (of_u[0] + self._drift * of_slope[0]) / (2 * self.jacobian)
        self._cotangents[0] += of_u[1] + self.jacobian * of_slope[2] + self._drift * of_slope[1]
        self._cotangents[1] += through_root + 1.5 * of_slope[1]
        self._cotangents[2] += of_slope[0] / 2

    def gradient(self) -> np.ndarray:
        """In the flow's parameters, of all that was pulled."""
        of_t, of_jacobian, of_slope = self._cotangents
        of_origin = 0.0 if self._mapping.logarithmic else -of_t.sum()
        image = Image(
            np.append(of_t, of_origin)[:, None],
            np.append(of_jacobian * self._rate, 0.0)[:, None, None],
            np.append(of_slope * self._rate, 0.0)[:, None],
        )
        return self._mapping.flow.gradient(self._x, image)
