"""The Hamiltonian of a straight chain on a slice of its grid; see `nfgrid.basis.shells`.

The slice is right only between functions with ℓ = 0. The others are parted from those, and given
an energy far above every level.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nfgrid.basis.shells import on_slice, shell_means, still_functions
from nfgrid.operators.operator import Operator
from nfgrid.operators.reference import reference_levels

SPINNING = 1e6
"""The energy of all that has ℓ ≠ 0, in cm⁻¹."""


def _same(chunk: Any) -> Any:
    return chunk


@dataclass(frozen=True, eq=False)
class SlicedOperator(Operator):
    """Its basis must be made of whole shells."""

    @classmethod
    def of(cls, operator: Operator) -> "SlicedOperator":
        return cls(**{field.name: getattr(operator, field.name) for field in fields(operator)})

    def held(self) -> "SlicedOperator":
        """With its chunks loaded once, for many products."""
        name, load = self.source
        chunks = self.executor.hold((name or "load", load), self.chunks)
        return replace(self, chunks=chunks, source=(None, _same))

    def still(self, irrep: int) -> Any:
        """The combinations of a block's functions that have ℓ = 0, as sparse columns."""
        columns, irreps = still_functions(self.polyad)
        return columns[:, irreps == irrep][self.polyad.blocks[irrep]]

    def still_matrices(self, done: Callable[[int], object] | None = None) -> list[np.ndarray]:
        """Each block between its `still` combinations."""
        smaller, values = on_slice(self.polyad)
        rest = 0 * self.reference, self.chunks, self.source, self.executor
        parts = Operator(smaller, self.tables, *rest).matrices(done)
        blocks, found = dict(zip(smaller.blocks, parts, strict=True)), []
        levels = reference_levels(self.reference, self.polyad)
        for irrep, members in self.polyad.blocks.items():
            still = self.still(irrep)
            there = (values[smaller.blocks[irrep]][:, members] @ still).T
            oscillators = np.diag(still.power(2).T @ levels[members])
            found.append(there @ (there @ blocks[irrep]).T + oscillators)
        return found

    def matrices(self, done: Callable[[int], object] | None = None) -> list[np.ndarray]:
        found = []
        for irrep, block in zip(self.polyad.blocks, self.still_matrices(done), strict=True):
            still = self.still(irrep)
            lowered = still @ (still @ (block - SPINNING * np.eye(len(block)))).T
            found.append(lowered + SPINNING * np.eye(len(lowered)))
        return found

    def still_images(
        self, vectors: dict[int, np.ndarray], rough: bool = False
    ) -> dict[int, np.ndarray]:
        """`images` between each block's `still` combinations."""
        still = {irrep: self.still(irrep) for irrep in vectors}
        images = super().images({k: still[k] @ x for k, x in vectors.items()}, rough)
        return {k: still[k].T @ y for k, y in images.items()}

    def images(self, vectors: dict[int, np.ndarray], rough: bool = False) -> dict[int, np.ndarray]:
        kept = {k: self.still(k).T @ x for k, x in vectors.items()}
        return {
            k: self.still(k) @ (y - SPINNING * kept[k]) + SPINNING * vectors[k]
            for k, y in self.still_images(kept, rough).items()
        }

    def images_and_diagonal(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vectors must have ℓ = 0. The diagonal is each shell's mean, which the slice gives."""
        images, diagonal = super().images_and_diagonal(vectors)
        still = still_functions(self.polyad)[0]
        return still @ (still.T @ images), shell_means(self.polyad, diagonal)
