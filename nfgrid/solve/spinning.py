"""Drops the states of a straight chain that spin about its axis, since J = 0 has only ℓ = 0."""

import numpy as np

from nfgrid.basis.index_set import IndexSet, codes
from nfgrid.solve.davidson import Eigenpairs

CROWD = 8
"""About how many states of any ℓ there are for each one with ℓ = 0."""


def squared_momenta(turning: np.ndarray, quanta: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """⟨ℓ²⟩ of states (functions, states) of Hermite functions, where ℓ = −i Σ Ωⱼₖ aⱼ† aₖ.

    `turning` is Ω in the basis's coordinates. It need not be exact, as ℓ² is 0, 1, 4 and so on.
    """
    steps, counts = np.eye(len(turning), dtype=int), quanta.max(axis=0) + 2
    keys, terms = [], []
    for j, k in np.argwhere(np.abs(turning) > 0.02):
        rows = quanta[:, k] > 0
        keys.append(codes(quanta[rows] + steps[j] - steps[k], counts))
        factors = turning[j, k] * np.sqrt((quanta[rows, j] + 1) * quanta[rows, k])
        terms.append(factors[:, None] * vectors[rows])
    targets, places = np.unique(np.concatenate(keys), return_inverse=True)
    turned = np.zeros((len(targets), vectors.shape[1]))
    np.add.at(turned, places, np.concatenate(terms))
    return (turned**2).sum(axis=0)


def still(turning: np.ndarray, index_set: IndexSet, irrep: int, found: Eigenpairs) -> Eigenpairs:
    """Those states of one block that have ℓ = 0. Only an even ℓ can mix with them."""
    quanta = index_set.quanta[index_set.blocks[irrep]]
    odd = quanta @ (np.abs(turning).max(axis=0) > 0.3) % 2
    kept = odd @ found.vectors**2 < 0.5
    kept[kept] = squared_momenta(turning, quanta, found.vectors[:, kept]) < 2
    return Eigenpairs(*(part[..., kept] for part in found))
