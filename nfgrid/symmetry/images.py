"""What a permutation or the inversion does to a geometry, in any coordinates."""

import numpy as np

from nfgrid.molecule.coordinates import Coordinates
from nfgrid.molecule.molecule import Positions, shape_of

_STEP = 1e-6
_STRIDE = 0.3
"""The longest step of the search, in Å or radians."""


def locate(coordinates: Coordinates, positions: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The coordinates (points, d) of shapes (points, atoms, 3), by Gauss–Newton from `guess`.

    A shape that they cannot give, as when frozen values forbid it, gets NaN.
    """
    place, target = Positions(coordinates).of, shape_of(positions)
    r = np.array(np.broadcast_to(guess, (len(positions), len(coordinates.kinds))))
    angles, d = np.array(coordinates.kinds) == "angle", r.shape[1]
    r = np.where(angles, r.clip(0.2, np.pi - 0.2), r)  # no step leads away from a pole
    for _ in range(40):
        r = np.where(angles, r.clip(1e-3, np.pi - 1e-3), r)
        around = r[:, None] + _STEP * np.eye(d + 1, d, -1)
        shapes = shape_of(np.nan_to_num(place(around.reshape(-1, d)))).reshape(len(r), d + 1, -1)
        misfit = target - shapes[:, 0]
        if (found := np.abs(misfit).max(axis=1) < 1e-11).all():
            break
        slopes = (shapes[:, 1:] - shapes[:, :1]) / _STEP
        step = np.einsum("ps,psd->pd", misfit, np.linalg.pinv(slopes, 1e-5))
        r += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _STRIDE, 1)
    return np.where(found[:, None], r, np.nan)
