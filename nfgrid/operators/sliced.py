"""The Hamiltonian of a straight chain on a slice of its grid; see `nfgrid.basis.shells`.

The slice is right only between functions with ℓ = 0. The others are parted from those, and given
an energy far above every level.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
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

    @cached_property
    def _still(self) -> dict[int, Any]:
        columns, irreps = still_functions(self.polyad)
        return {k: columns[:, irreps == k][rows] for k, rows in self.polyad.blocks.items()}

    def still(self, irrep: int) -> Any:
        """The combinations of a block's functions that have ℓ = 0, as sparse columns."""
        return self._still[irrep]

    def _grid_part(self) -> tuple[Operator, Any]:
        """H − H₀ in the few functions that differ on the slice, and the matrix that leads there."""
        smaller, values = on_slice(self.polyad)
        rest = 0 * self.reference, self.chunks, self.source, self.executor
        return Operator(smaller, self.tables, *rest), values

    @cached_property
    def _on_slice(self) -> dict[int, tuple[Any, np.ndarray]]:
        """For each block, its `still` combinations in the basis of `_grid_part`, and their H₀."""
        smaller, values = on_slice(self.polyad)
        levels = reference_levels(self.reference, self.polyad)
        return {
            irrep: (
                values[smaller.blocks[irrep]][:, members] @ self.still(irrep),
                self.still(irrep).power(2).T @ levels[members],
            )
            for irrep, members in self.polyad.blocks.items()
        }

    def still_matrices(self, done: Callable[[int], object] | None = None) -> list[np.ndarray]:
        """Each block between its `still` combinations."""
        part = self._grid_part()[0]
        blocks = dict(zip(part.polyad.blocks, part.matrices(done), strict=True))
        return [
            there.T @ (there.T @ blocks[irrep]).T + np.diag(levels)
            for irrep, (there, levels) in self._on_slice.items()
        ]

    def still_images(
        self, vectors: dict[int, np.ndarray], rough: bool = False
    ) -> dict[int, np.ndarray]:
        """`images` between each block's `still` combinations."""
        given = {irrep: self._on_slice[irrep][0] @ x for irrep, x in vectors.items()}
        images = self._grid_part()[0].images(given, rough)
        return {
            irrep: there.T @ images[irrep] + levels[:, None] * vectors[irrep]
            for irrep, (there, levels) in self._on_slice.items()
            if irrep in vectors
        }

    def matrices(self, done: Callable[[int], object] | None = None) -> list[np.ndarray]:
        found = []
        for irrep, block in zip(self.polyad.blocks, self.still_matrices(done), strict=True):
            still = self.still(irrep)
            lowered = still @ (still @ (block - SPINNING * np.eye(len(block)))).T
            found.append(lowered + SPINNING * np.eye(len(lowered)))
        return found

    def images(self, vectors: dict[int, np.ndarray], rough: bool = False) -> dict[int, np.ndarray]:
        kept = {k: self.still(k).T @ x for k, x in vectors.items()}
        return {
            k: self.still(k) @ (y - SPINNING * kept[k]) + SPINNING * vectors[k]
            for k, y in self.still_images(kept, rough).items()
        }

    def _shell_diagonal(self, on_grid: np.ndarray) -> np.ndarray:
        """Each shell's mean of H's diagonal, which the slice gives, from that of `_grid_part`."""
        own = on_slice(self.polyad)[1].power(2).T @ on_grid
        return shell_means(self.polyad, own + reference_levels(self.reference, self.polyad))

    def diagonals(self) -> list[np.ndarray]:
        """The mean over each shell."""
        part = self._grid_part()[0]
        on_grid = np.zeros(part.polyad.size)
        on_grid[np.concatenate([*part.polyad.blocks.values()])] = np.concatenate(part.diagonals())
        means = self._shell_diagonal(on_grid)
        return [means[members] for members in self.polyad.blocks.values()]

    def images_and_diagonal(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vectors must have ℓ = 0. The diagonal is the mean over each shell."""
        (part, values), still = self._grid_part(), still_functions(self.polyad)[0]
        images, diagonal = part.images_and_diagonal(values @ vectors)
        images = still @ ((values @ still).T @ images)
        images += reference_levels(self.reference, self.polyad)[:, None] * vectors
        return images, self._shell_diagonal(diagonal)
