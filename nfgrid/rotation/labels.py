"""Quantum numbers of rotating levels: a vibration, with Ka and Kc, with K, or with ℓ."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfgrid.rotation.angular import generators, projections, turned
from nfgrid.rotation.matrices import RotationMatrices, spans
from nfgrid.rotation.quanta import with_more_bend


def rigid_rotor(constants: np.ndarray, j: int) -> tuple[np.ndarray, np.ndarray]:
    """The functions (2J + 1, 2J + 1) of a rigid top, and Ka and Kc of each (2J + 1, 2).

    `constants` are the rotational constants about each of the body's axes.
    """
    ladder = np.arange(2 * j + 1)
    numbers = np.stack([(ladder + 1) // 2, j - ladder // 2], axis=1)
    half_turns = [np.diag(2.0 * (np.arange(3) == k) - 1) for k in np.argsort(constants)[[2, 0]]]
    odd = np.stack([np.diag(turned(j, turn)) < 0 for turn in half_turns], axis=1)
    squares = -generators(j) @ generators(j)
    matrix, functions = np.tensordot(constants, squares, 1), np.zeros((2 * j + 1, 2 * j + 1))
    for kind in np.unique(odd, axis=0):
        rows, columns = (odd == kind).all(axis=1), (numbers % 2 == kind).all(axis=1)
        functions[np.ix_(rows, columns)] = np.linalg.eigh(matrix[np.ix_(rows, rows)])[1]
    return functions, numbers


def assign(
    matrices: RotationMatrices, j: int, block: int, vectors: np.ndarray
) -> dict[str, np.ndarray]:
    """For each level: its vibrational `function`, `k` (Ka, K or ℓ), `kc` (or −1) and `weight`.

    No two levels of a block get the same product of a vibration and a rigid rotor's function.
    """
    members, count = matrices.members(j, block), vectors.shape[1]
    full = np.zeros((2 * j + 1, len(matrices.energy), count), np.float32)
    for k, rows in enumerate(spans(members)):
        full[k, members[k]] = vectors[rows]
    numbers = np.stack([projections(j), np.full(2 * j + 1, -1)], axis=1)
    if matrices.rotor.kind == "asymmetric":
        constants = matrices.terms[:3, 0, 0]
        if matrices.rotor.motion == "opening":  # in these axes M lacks a large Coriolis part
            constants = np.array([1.1, 1.0, 10.0])
        functions, numbers = rigid_rotor(constants, j)
        if matrices.rotor.several_series:  # each K has its own functions, so they cannot be mixed
            numbers = numbers[linear_sum_assignment(functions**2, maximize=True)[1]]
        else:
            full = np.tensordot(functions.T.astype(np.float32), full, 1)
    weights = full.reshape((2 * j + 1) * len(matrices.energy), count).T ** 2
    likely = np.flatnonzero(weights.max(axis=0, initial=0) > 1e-6)
    chosen = likely[linear_sum_assignment(weights[:, likely], maximize=True)[1]]
    rotation, function = np.divmod(chosen, len(matrices.energy))
    k, kc = numbers[rotation].T
    return {"function": function, "k": k, "kc": kc, "weight": weights[np.arange(count), chosen]}


def vibration_label(matrices: RotationMatrices, function: int, k: int) -> str:
    """A straight molecule's functions count their bend from ℓ = 0, 1 or 2, and a level from its."""
    label, more = str(matrices.label[function]), int(k - matrices.series[function])
    return with_more_bend(label, more, k) if matrices.rotor.motion == "straight" else label


def level_label(kind: str, vibration: str, k: int, kc: int) -> str:
    """Such as "ν1+ν2; Ka=1 Kc=2", "ν4^1; K=3" or "3ν2^1; l=1"."""
    numbers = {"asymmetric": f"Ka={k} Kc={kc}", "symmetric": f"K={k}", "straight": f"l={k}"}
    return f"{vibration}; {numbers[kind]}"
