"""A few functions that stand for all the high states of a basis.

Rotation stretches and bends a state, and so mixes in others far above it, of which a molecule of
four atoms has thousands. They matter only through Σ |m⟩⟨m|M or C|n⟩/(Eₘ − Eₙ), the response of
each wanted state n. So the span of those responses takes their place.
"""

import numpy as np

LEFT_OUT = 0.002
"""The share of each state's second-order energy in the high states that the span may lose."""


def term_sizes(j: int) -> np.ndarray:
    """About the largest rotational factor of each of the nine terms, at this J."""
    return np.repeat([j * j, j], [6, 3]).astype(float)


def response_functions(
    energy: np.ndarray, couplings: np.ndarray, sources: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Energies, and combinations (high states, functions), for the high states of one block.

    `couplings` (high states, terms, sources) join them to states of the energies `sources`. Each
    of those may lose the second-order energy `allowed`.
    """
    # In these variables the second-order energy is a sum of squares.
    root = np.sqrt(energy - sources.mean())[:, None]
    responses = couplings / (energy[:, None, None] - sources) / np.sqrt(allowed)
    responses = root * responses.reshape(len(energy), -1)
    directions = np.linalg.svd(responses, full_matrices=False)[0]
    lost = np.cumsum(((directions.T @ responses) ** 2)[::-1], axis=0)[::-1]
    needed = lost.reshape(len(lost), -1, len(sources)).sum(axis=1).max(axis=1) > 1
    span = np.linalg.qr(directions[:, needed] / root)[0]
    values, mixing = np.linalg.eigh(span.T * energy @ span)
    return values, span @ mixing
