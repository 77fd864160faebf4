"""The probability densities of eigenvectors along one or two axes, and how far they reach."""

from collections.abc import Sequence

import numpy as np

from nfgrid.basis.fitted import along
from nfgrid.basis.polyad import Basis

_TAIL = 1e-4
"""The probability that a plot may leave out at each end of an axis."""


def marginal(
    basis: Basis, vector: np.ndarray, axes: Sequence[int], q: Sequence[np.ndarray]
) -> np.ndarray:
    """|ψ|² on the mesh of one or two axes, integrated exactly over all the others."""
    table = along(basis.polyad, vector, list(axes))
    if table.shape[-1] > (rank := table[..., 0].size):  # only this many columns are independent
        triangle = np.asarray(np.linalg.qr(table.reshape(rank, -1).T, "r"))
        table = triangle.T.reshape(*table.shape[:-1], rank)
    for place, (axis, nodes) in enumerate(zip(axes, q, strict=True)):
        table = np.moveaxis(np.tensordot(basis.table(axis, nodes)[0], table, (0, place)), 0, place)
    return (table**2).sum(axis=-1)


def extent(basis: Basis, vectors: np.ndarray, axis: int) -> tuple[float, float]:
    """The range of q in which any of the vectors (size, count) has probability to speak of."""
    domain, count = basis.domains[axis], basis.primitives[axis]
    if domain in ("interval", "circle"):
        return (-1 + 1e-5, 1 - 1e-5) if domain == "interval" else (-np.pi, np.pi)
    reach = np.sqrt(2 * count) + 3
    low, high = (-reach, reach) if domain == "line" else (1e-4, 2 * reach**2)
    q = np.linspace(low, high, 300)
    running = np.cumsum([marginal(basis, v, [axis], [q]) for v in vectors.T], axis=1)
    running /= running[:, -1:]
    inside = q[(running.max(axis=0) > _TAIL) & (running.min(axis=0) < 1 - _TAIL)]
    return inside[0], inside[-1]
