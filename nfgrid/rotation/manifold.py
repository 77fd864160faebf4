"""All the levels of one J: each once, whatever its partners, and only if the nuclei allow it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nfgrid.rotation.labels import assign
from nfgrid.rotation.levels import solve_block
from nfgrid.rotation.matrices import RotationMatrices


class Manifold(NamedTuple):
    """`levels` holds, ascending, `energy`, `errors`, `irrep` and the arrays of `assign`.

    Each block has `vectors` (functions, count), and in `owners` the level that each belongs to.
    """

    levels: dict[str, np.ndarray]
    vectors: list[np.ndarray]
    owners: list[np.ndarray]

    def arrays(self) -> dict[str, np.ndarray]:
        """The same as named arrays, for `of_arrays`."""
        named = {"vectors": self.vectors, "owners": self.owners}
        return self.levels | {f"{k} {n}": x for k, v in named.items() for n, x in enumerate(v)}

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Manifold":
        lists = ([x for k, x in arrays.items() if k.startswith(name)] for name in cls._fields[1:])
        return cls({name: x for name, x in arrays.items() if " " not in name}, *lists)


def solve_manifold(matrices: RotationMatrices, j: int, below: float, tolerance: float) -> Manifold:
    """Every level of this J up to the excitation `below`."""
    rotor, blocks = matrices.rotor, range(2 ** len(matrices.rotor.dividers))
    solved = [solve_block(matrices, j, block, below, tolerance) for block in blocks]
    starts = np.cumsum([0, *(len(block.energy) for block in solved)])
    energy, errors = (np.concatenate([block[k] for block in solved], axis=-1) for k in range(2))
    named = [assign(matrices, j, block, solved[block].vectors) for block in blocks]

    rows: list[tuple[int, np.ndarray]] = []  # each level's representation and partners
    for irrep in np.flatnonzero(rotor.spin_weights).tolist():
        columns = [
            starts[block] + np.flatnonzero(solved[block].irrep == irrep)[n::count]
            for block in blocks
            for count in [rotor.partners(block)[irrep]]
            for n in range(count)
        ]
        partners = np.array([x[: min(map(len, columns))] for x in columns]).T
        rows += [(irrep, row) for row in partners if energy[row].mean() <= below]
    rows.sort(key=lambda row: energy[row[1]].mean())
    owner = np.full(len(energy), -1)
    for level, (_, row) in enumerate(rows):
        owner[row] = level
    first = np.array([row[0] for _, row in rows], int)
    levels = {name: np.concatenate([x[name] for x in named])[first] for name in named[0]}
    levels["irrep"] = np.array([irrep for irrep, _ in rows], int)
    levels["energy"] = np.array([energy[row].mean() for _, row in rows])
    levels["errors"] = np.array([errors[:, row].max(axis=1) for _, row in rows]).reshape(-1, 3)
    # Partners differ only by the errors of their vibrational functions.
    spread = [np.ptp(energy[row]) / 2 for _, row in rows]
    levels["errors"][:, 0] = np.maximum(levels["errors"][:, 0], spread)
    owners = np.split(owner, starts[1:-1])
    vectors = [block.vectors[:, own >= 0] for block, own in zip(solved, owners, strict=True)]
    return Manifold(levels, vectors, [own[own >= 0] for own in owners])
