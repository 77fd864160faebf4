"""From polynomial fields to ladder operators in normal order.

With y = a† + a and π = a − a†, Hermite's polynomial He_μ(y) is y^μ in normal order. Moving the
derivatives of H = −∇·K∇ − ∇·M + U through the fields gives, still in normal order,

    H = W(y) − ½ Σ πₐ π_b K_ab(y),    W = U − √2 ∂·M + ½ tr K + ½ ∂·∂·K,    ∂ = ∂/∂y

If f[μ] is the μth derivative of such a polynomial at zero, the coefficient of a†^α a^β is

    (W[μ] − ½ Σ K_ab[μ − a − b] (δₐ δ_b − [a = b] μₐ)) / (α! β!),    μ = α + β,  δ = β − α
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import factorial

from nfgrid.kernels.loops import compiled
from nfgrid.ladder.terms import Terms, keys_of
from nfgrid.operators.expansion import Field

Array = np.ndarray
_FACTORIALS = factorial(np.arange(40))


def _derivatives(field: Field) -> list[Field]:
    """What the field adds to W[μ], and to K_ab[μ − a − b], both listed by μ."""
    a, b, degrees, values = field
    values = values * np.sqrt(_FACTORIALS[degrees].prod(axis=1))
    step = (np.arange(degrees.shape[1]) == [[a], [b]]).sum(axis=0).astype(degrees.dtype)
    factor = 1.0 if b < 0 else -(2**0.5) if a < 0 else 0.5 if a == b else 1.0
    left = (degrees >= step).all(axis=1)
    found = [Field(-1, -1, degrees[left] - step, factor * values[left])]
    if a >= 0:
        found.append(Field(a, b, degrees + step, -factor * values))
        found += [Field(-1, -1, degrees, values / 2)] * int(a == b)
    return found


@compiled
def _split(
    totals: Array,
    first: Array,
    entries: tuple[Array, Array, Array],
    least: Array,
    factorials: Array,
    room: int,
) -> tuple[int, Array, Array, Array]:
    """The terms of every way to part each total μ, as far as there is room, and their number."""
    (rows, columns, values), d = entries, totals.shape[1]
    raised, lowered = np.empty((room, d), np.int8), np.empty((room, d), np.int8)
    coefficients, count, up = np.empty(room), 0, np.zeros(d, np.int8)
    for n, total in enumerate(totals):
        axes, degree = np.flatnonzero(total), total.sum()
        while True:
            value, product, steps = 0.0, 1.0, 0
            for k in axes:
                product *= factorials[up[k]] * factorials[total[k] - up[k]]
                steps += up[k]
            for entry in range(first[n], first[n + 1]):
                a, b = rows[entry], columns[entry]
                both = (total[a] - 2 * up[a]) * (total[b] - 2 * up[b]) - (a == b) * total[a]
                value += values[entry] * (1 if a < 0 else both)
            if value * value > product * least[min(steps, degree - steps)] ** 2:
                if count < room:
                    coefficients[count] = value / product
                    for axis in range(d):
                        raised[count, axis], lowered[count, axis] = up[axis], total[axis] - up[axis]
                count += 1
            for k in axes:
                up[k] = up[k] + 1 if up[k] < total[k] else 0
                if up[k]:
                    break
            else:
                break
    return count, raised, lowered, coefficients


def normal_ordered(fields: Iterable[Field], least: np.ndarray) -> Terms:
    """The Hamiltonian whose form has these elements in its upper triangle.

    A term that needs k quanta on one side, and at least as many on the other, is left out if its
    first element is below `least[k]`.
    """
    parts = [part for field in fields for part in _derivatives(field)]
    sizes = [len(part.coefficients) for part in parts]
    rows, columns = (np.repeat([part[k] for part in parts], sizes) for k in range(2))
    degrees, values = (np.concatenate([part[k] for part in parts]) for k in (2, 3))
    keys = keys_of(degrees)
    order = np.argsort(keys, kind="stable")
    first = np.append(np.unique(keys[order], return_index=True)[1], len(order))
    least = np.pad(least.astype(float), (0, int(degrees.sum(axis=1).max())), "edge")
    entries = rows[order], columns[order], values[order]
    given = degrees[order[first[:-1]]], first, entries, least, _FACTORIALS
    return Terms(*_split(*given, _split(*given, 0)[0])[1:])
