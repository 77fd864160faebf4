"""Which of a flow's parameters training may change, and which must change together."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tying:
    """Parameters = signs · free[places]. Ties make the flow equivariant; a sign 0 holds one at 0.

    Whatever is free has the length of what it stands for, so steps keep their size.
    """

    places: np.ndarray
    signs: np.ndarray

    def expand(self, free: np.ndarray) -> np.ndarray:
        return self.signs * free[self.places]

    def reduce(self, parameters: np.ndarray) -> np.ndarray:
        """The transpose of `expand`: it takes gradients, and parameters that obey the ties."""
        return np.bincount(self.places, self.signs * parameters)


def tying(images: np.ndarray, signs: np.ndarray, free: np.ndarray) -> Tying:
    """The ties that leave the parameters as they are under a group.

    Element g takes parameter i to `images[g, i]` with `signs[g, i]`. Those not `free` stay 0.
    """
    leader = images.min(axis=0)
    factors = np.sign(np.where(images == leader, signs, 0).sum(axis=0)) * free
    _, places = np.unique(np.where(factors != 0, leader, -1), return_inverse=True)
    return Tying(places, factors / np.sqrt(np.bincount(places))[places])
