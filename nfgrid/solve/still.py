"""The lowest states of a straight chain, solved among the combinations with ℓ = 0 alone."""

from functools import partial
from typing import Any

import numpy as np

from nfgrid.basis.shells import shell_means
from nfgrid.operators.operator import Operator
from nfgrid.operators.sliced import SlicedOperator
from nfgrid.solve.davidson import Eigenpairs, Preconditioner, davidson
from nfgrid.solve.dense import shares

_EXACT_SIZE = 3000
"""Up to this many Cartesian functions, a matrix costs less than iterating."""
_RESIDUAL = 0.09


def _product(operator: Operator, irrep: int, still: Any, vectors: np.ndarray) -> np.ndarray:
    return still.T @ Operator.apply(operator, irrep, still @ vectors)


def _helpers(operator: SlicedOperator, states: int) -> dict[int, Preconditioner]:
    """For each block that has any such combinations: the low shells solved, and the diagonal."""
    polyad, most = operator.polyad, max(_EXACT_SIZE, 30 * states)
    low = operator
    if polyad.size > most:
        low = SlicedOperator.of(operator.at(int(polyad.quanta[most] @ polyad.weights) - 1))
    blocks = dict(zip(low.polyad.blocks, low.still_matrices(), strict=True))
    diagonal = np.zeros(polyad.size)
    if low is not operator:
        diagonal[np.concatenate([*polyad.blocks.values()])] = np.concatenate(operator.diagonals())
    means, found = shell_means(polyad, diagonal), {}
    for irrep, members in polyad.blocks.items():
        if len(own := operator.still(irrep).power(2).T @ means[members]):
            block = blocks.get(irrep, np.zeros((0, 0)))
            found[irrep] = Preconditioner(*np.linalg.eigh(block), own)
    return found


def still_states(operator: SlicedOperator, states: int) -> dict[int, Eigenpairs]:
    """Each block is solved to one level past the highest wanted, so that none is missed."""
    operator = operator.held()
    helpers, found = _helpers(operator, states), dict[int, Eigenpairs]()
    rough = [np.append(p.energies, p.diagonal[len(p.energies) :]) for p in helpers.values()]
    wanted = dict(zip(helpers, (n + 1 for n in shares(rough, states)), strict=True))
    while wanted:
        for irrep, count in wanted.items():
            helper = helpers[irrep]
            if len(helper.energies) == len(helper.diagonal):
                found[irrep] = Eigenpairs(helper.energies, helper.vectors, 0 * helper.energies)
                continue
            product = partial(_product, operator, irrep, operator.still(irrep))
            start = found[irrep].vectors if irrep in found else None
            found[irrep] = davidson(product, helper, count, start, _RESIDUAL)
        counts = shares([pairs.energies for pairs in found.values()], states)
        wanted = {
            irrep: count + 2
            for (irrep, pairs), count in zip(found.items(), counts, strict=True)
            if count == len(pairs.energies) < len(helpers[irrep].diagonal)
        }
    return {
        irrep: Eigenpairs(e[:states], operator.still(irrep) @ c[:, :states], r[:states])
        for irrep, (e, c, r) in found.items()
    }
