"""The fixed part of a flow: where each coordinate starts, and the interval that it stays in."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from nfgrid.basis.families import Domain, domains

MORSE_EDGE = 8.0
"""How sharply the end of the Morse wrapper's logarithm is rounded off."""

_UNWRAP: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "infinite": lambda w: w,
    "semi-infinite": lambda w: np.log(np.expm1(w)),
    "finite": np.arctanh,
    "morse": lambda w: 1 - np.log(np.expm1(MORSE_EDGE * np.exp(-w))) / MORSE_EDGE,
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
        with np.errstate(all="ignore"):
            return np.stack([_UNWRAP[n](x) for n, x in zip(self.wrappers, w, strict=True)], -1)


@dataclass(frozen=True, eq=False)
class CoordinateRanges:
    """An untrained flow is r ≈ centre + width · (frame q), for q near zero.

    A Laguerre axis has its pole at whichever end of its interval is 0 or π. `frame` holds the
    symmetry-adapted directions, and `parities` the generators that reflect each (see `Polyad`).
    `turn` rotates q first, among Hermite axes of equal weight and parity: that changes no level,
    only which motion each axis stands for.

    `steepness` chooses the wrapper of each Hermite axis: Morse's, with that exponent, if it is
    positive; none if it is 0; and one that keeps inside the interval if it is negative or absent.
    """

    families: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    centre: np.ndarray
    width: np.ndarray
    frame: np.ndarray
    parities: tuple[int, ...]
    turn: np.ndarray
    steepness: np.ndarray | None = None
    chain: bool | None = None
    """True if the axes are a straight chain's stretches and then each bend's x and y."""

    @property
    def domains(self) -> tuple[Domain, ...]:
        return domains(self.families)

    @property
    def hermite(self) -> np.ndarray:
        """Which axes have functions on the whole line, as Hermite's are."""
        return np.array(self.domains) == "line"

    def wrapping(self, linear: bool) -> Wrapping:
        """Each axis's wrapper. Those of a linear map leave the Hermite axes unbounded."""
        rows = []
        steepness = np.full(len(self.low), -1) if self.steepness is None else self.steepness
        for domain, low, high, centre, width, a in zip(
            self.domains, self.low, self.high, self.centre, self.width, steepness, strict=True
        ):
            if domain in ("interval", "half-line"):
                pole, far = (low, high) if low == 0 else (high, low)
                rows.append(("polar", pole, (far - pole) * 2 / np.pi, 1.0))
            elif domain == "circle":
                rows.append(("infinite", centre, 1.0, 1.0))
            elif a > 0:
                rows.append(("morse", centre, 3 / a, a * width / 3))
            elif linear or a == 0 or (np.isinf(low) and np.isinf(high)):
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
        given = (f.name for f in fields(self) if getattr(self, f.name) is not None)
        values = {name: np.asarray(getattr(self, name)).tolist() for name in given}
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
        steepness = np.array(values["steepness"], float) if "steepness" in values else None
        return cls(
            families,
            low,
            high,
            centre,
            width,
            frame,
            parities,
            turn,
            steepness,
            values.get("chain"),
        )
