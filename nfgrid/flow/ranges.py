"""The fixed part of a flow: where each coordinate starts, and the interval that it stays in."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

_UNWRAP: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "infinite": lambda w: w,
    "semi-infinite": lambda w: np.log(np.expm1(w)),
    "finite": np.arctanh,
    "polar": lambda w: np.log(np.tan(w)),
}


class Wrapping(NamedTuple):
    """r = offset + scale · wrapper(y), with y = origin + gain · (the flow's output)."""

    wrappers: tuple[str, ...]
    offset: np.ndarray
    scale: np.ndarray
    origin: np.ndarray
    gain: np.ndarray

    def unwrap(self, r: np.ndarray) -> np.ndarray:
        """y of geometries (..., d); NaN outside the intervals."""
        w = np.moveaxis((r - self.offset) / self.scale, -1, 0)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.stack([_UNWRAP[n](x) for n, x in zip(self.wrappers, w, strict=True)], -1)


@dataclass(frozen=True, eq=False)
class CoordinateRanges:
    """An untrained flow is r ≈ centre + width · (frame q), for q near zero.

    A Laguerre axis has its pole at whichever end of its interval is 0 or π. `frame` holds the
    symmetry-adapted directions, and `parities` the generators that reflect each (see `Polyad`).
    `turn` rotates q first, among Hermite axes of equal weight and parity: that changes no level,
    only which motion each axis stands for.
    """

    families: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    frame: np.ndarray
    parities: tuple[int, ...]
    turn: np.ndarray

    @property
    def hermite(self) -> np.ndarray:
        return np.array(self.families) == "hermite"

    def wrapping(self, linear: bool) -> Wrapping:
        """Each axis's wrapper. Those of a linear map leave the Hermite axes unbounded."""
        rows = []
        for family, low, high, centre, width in zip(
            self.families, self.low, self.high, self.centre, self.width, strict=True
        ):
            if family in ("legendre", "laguerre"):
                pole, far = (low, high) if low == 0 else (high, low)
                rows.append(("polar", pole, (far - pole) * 2 / np.pi, 1.0))
            elif family == "fourier":
                rows.append(("infinite", centre, 1.0, 1.0))
            elif linear or (np.isinf(low) and np.isinf(high)):
                rows.append(("infinite", centre, 1.0, width))
            elif np.isinf(low) or np.isinf(high):
                end = high if np.isinf(low) else low
                gain = width / ((centre - end) * (1 - np.exp(-1)))
                rows.append(("semi-infinite", end, centre - end, gain))
            else:
                half = (high - low) / 2
                gain = width * half / ((centre - low) * (high - centre))
                rows.append(("finite", low + half, half, gain))
        wrappers, *numbers = zip(*rows, strict=True)
        offset, scale, gains = map(np.array, numbers)
        wrapping = Wrapping(wrappers, offset, scale, np.zeros(len(rows)), gains)
        return wrapping._replace(origin=wrapping.unwrap(self.centre))

    def to_json(self) -> dict[str, Any]:
        """Plain lists, with None for an infinite end."""
        values = {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}
        for end in ("low", "high"):
            values[end] = [x if np.isfinite(x) else None for x in values[end]]
        return values

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "CoordinateRanges":
        low, high = (
            np.array([sign * np.inf if x is None else x for x in values[end]], float)
            for end, sign in (("low", -1), ("high", 1))
        )
        centre, width, frame, turn = (
            np.array(values[name], float) for name in ("centre", "width", "frame", "turn")
        )
        families, parities = tuple(values["families"]), tuple(values["parities"])
        return cls(families, low, high, centre, width, frame, parities, turn)
