"""The lowest states of a straight chain, solved among the combinations with ℓ = 0 alone."""

from functools import partial

import numpy as np

from nfgrid.operators.sliced import SlicedOperator
from nfgrid.solve.davidson import Eigenpairs, Preconditioner, in_step, search
from nfgrid.solve.dense import shares

_EXACT_SIZE = 3000
"""Up to this many Cartesian functions, a matrix costs less than iterating."""
_RESIDUAL, _ROUGH_RESIDUAL = 0.09, 0.07
_MOST_ROUGH_ITERATIONS = 30
_LAST_RESIDUAL = 1.0
"""A block's last level only shows that the wanted ones lie below it."""


def _helpers(operator: SlicedOperator, states: int) -> dict[int, Preconditioner]:
    """For each block that has any such combinations: the low shells solved, and the diagonal."""
    polyad, most = operator.polyad, max(_EXACT_SIZE, 30 * states)
    low = operator
    if polyad.size > most:
        low = SlicedOperator.of(operator.at(int(polyad.quanta[most] @ polyad.weights) - 1))
    blocks = dict(zip(low.polyad.blocks, low.still_matrices(), strict=True))
    unused = [np.zeros(len(members)) for members in polyad.blocks.values()]
    diagonals, found = unused if low is operator else operator.diagonals(), {}
    for irrep, means in zip(polyad.blocks, diagonals, strict=True):
        if len(own := operator.still(irrep).power(2).T @ means):
            block = blocks.get(irrep, np.zeros((0, 0)))
            found[irrep] = Preconditioner(*np.linalg.eigh(block), own)
    return found


def _iterated(
    operator: SlicedOperator,
    helpers: dict[int, Preconditioner],
    wanted: dict[int, int],
    starts: dict[int, np.ndarray],
    rough: bool,
) -> dict[int, Eigenpairs]:
    residual, most = (_ROUGH_RESIDUAL, _MOST_ROUGH_ITERATIONS) if rough else (_RESIDUAL, None)
    searches = {}
    for irrep, count in wanted.items():
        residuals = np.append(np.full(count - 1, residual), _LAST_RESIDUAL)
        searches[irrep] = search(helpers[irrep], count, starts.get(irrep), residuals, most, spare=1)
    return in_step(partial(operator.still_images, rough=rough), searches)


def still_states(
    operator: SlicedOperator, states: int, start: np.ndarray | None = None
) -> dict[int, Eigenpairs]:
    """Each block is solved to one level past the highest wanted, so that none is missed.

    `start` holds approximate vectors (functions, count), each of pure symmetry.
    Single precision finds the states, and then double precision mostly needs only one product.
    """
    operator = operator.held()
    helpers = _helpers(operator, states)
    found = {
        irrep: Eigenpairs(helper.energies, helper.vectors, 0 * helper.energies)
        for irrep, helper in helpers.items()
        if len(helper.energies) == len(helper.diagonal)
    }
    guesses = [helper.estimates for helper in helpers.values()]
    counts = dict(zip(helpers, shares(guesses, states), strict=True))
    wanted = {irrep: count + 1 for irrep, count in counts.items() if irrep not in found}
    starts = {}
    if start is not None:
        for irrep in wanted:
            own = start[operator.polyad.blocks[irrep]]
            starts[irrep] = operator.still(irrep).T @ own[:, own.any(axis=0)]
    for rough in True, False:
        while wanted:
            found |= _iterated(operator, helpers, wanted, starts, rough)
            starts = {irrep: pairs.vectors for irrep, pairs in found.items()}
            counts = dict(
                zip(found, shares([x.energies for x in found.values()], states), strict=True)
            )
            wanted = {
                irrep: count + 2
                for irrep, count in counts.items()
                if count == len(found[irrep].energies) < len(helpers[irrep].diagonal)
            }
        wanted = {k: len(x.energies) for k, x in found.items() if x.residuals.any()}
    return {
        irrep: Eigenpairs(e[:states], operator.still(irrep) @ c[:, :states], r[:states])
        for irrep, (e, c, r) in sorted(found.items())
    }
