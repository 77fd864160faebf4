"""A lower bound on the true surface, which shows up the holes of a fit behind its ridges.

A relaxed scan gives the least energy at each value of one coordinate, within the valley that the
molecule lives in. A geometry that lies far below that must be in a hole, however shallow.
"""

from collections.abc import Sequence

import numpy as np

from nfgrid.survey.scans import Scan

_KNOTS = 160
_SHARE = 0.6
"""Of the valley floor. The margin covers scans that did not fully relax."""


def valley_floor_table(scans: Sequence[Scan], families: Sequence[str], top: float) -> np.ndarray:
    """(2, d, knots): values of each coordinate, and the bound there above the minimum.

    `scans` come in pairs, down and up. Nothing is bounded where the wanted states are at home.
    """
    table = np.zeros((2, len(families), _KNOTS))
    for k, family in enumerate(families):
        mine = [path for path in scans if path.axis == k]
        reach = np.concatenate([path.x for path in mine])
        table[0, k] = np.quantile(np.unique(reach), np.linspace(0, 1, _KNOTS))
        if family == "hermite":
            floors = [
                np.interp(
                    table[0, k],
                    np.append(down.x[:0:-1], up.x),
                    np.append(down.height[:0:-1], up.height),
                )
                for down, up in zip(mine[::2], mine[1::2], strict=True)
            ]
            # Each knot takes its lower neighbour, or a chord could pass above the valley.
            padded = np.pad(np.min(floors, axis=0), 1, mode="edge")
            floor = np.min([padded[:-2], padded[1:-1], padded[2:]], axis=0)
            table[1, k] = np.where(floor > top, _SHARE * floor, 0.0)
    return table
