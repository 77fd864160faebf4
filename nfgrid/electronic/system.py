"""One electron among fixed nuclei, and the blocks into which symmetry splits its Hamiltonian."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from nfgrid.errors import InputError

CentralPotential = Callable[[np.ndarray], np.ndarray]
"""Hartree at each radius in bohr."""

_SAME = 1e-10
"""Positions that differ by less than this, in bohr, are equal."""
_CLOSEST = 1e-3


class SymmetryBlock(NamedTuple):
    """The states of one symmetry, which the Hamiltonian joins to no others.

    Attributes
    ----------
    order
        l in an atom, |m| in a linear molecule, and None without symmetry.
    parity
        0 for even states and 1 for odd ones, in a linear molecule with a centre of inversion.
    """

    order: int | None
    parity: int | None = None


@dataclass(frozen=True, eq=False)
class System:
    """The nuclei and any central potential that one electron moves in. Make one with `placed`.

    Attributes
    ----------
    charges
        Each nucleus's charge, in units of e.
    positions
        (nuclei, 3) in bohr, about the centre of the expansion. Any axis of symmetry is z.
    potential
        A further potential about that centre.
    radius
        How far the quadrature reaches, in bohr.
    """

    charges: np.ndarray
    positions: np.ndarray
    potential: CentralPotential | None = None
    radius: float = 200.0

    @classmethod
    def placed(
        cls,
        charges: np.ndarray,
        positions: np.ndarray,
        potential: CentralPotential | None = None,
        radius: float = 200.0,
    ) -> "System":
        """A system from nuclei in any frame. The arguments are the class's attributes.

        The origin moves to the centre of charge, unless a potential fixes it, and a linear molecule
        is turned onto z.
        """
        charges = np.array(charges, float)
        positions = np.array(positions, float).reshape(len(charges), 3)
        if len(charges) > 1 and pdist(positions).min() < _CLOSEST:
            raise InputError(
                f"Two of electronic.positions are within {_CLOSEST} bohr of each other. Move them "
                "apart, or give one nucleus the sum of their charges."
            )
        if potential is None:
            positions -= charges @ positions / charges.sum()
        lengths = np.linalg.norm(positions, axis=1)
        if lengths.max(initial=0) > radius / 2:
            raise InputError(
                f"A nucleus lies {lengths.max():.4g} bohr from the centre. Raise "
                "electronic.radius to more than twice that."
            )
        if lengths.max(initial=0) > _SAME:
            axis = positions[lengths.argmax()] / lengths.max()
            if np.abs(np.cross(positions, axis)).max() < _SAME:
                positions = np.outer(positions @ axis, [0, 0, 1])
        positions[lengths <= _SAME] = 0
        return cls(charges, positions, potential, radius)

    @cached_property
    def distances(self) -> np.ndarray:
        """Each nucleus's distance from the centre, in bohr."""
        return np.linalg.norm(self.positions, axis=1)

    @property
    def spherical(self) -> bool:
        return not self.positions.any()

    @property
    def axial(self) -> bool:
        return not self.spherical and not self.positions[:, :2].any()

    @cached_property
    def partners(self) -> tuple[int, ...] | None:
        """The image of each nucleus under inversion, if that is a symmetry of a linear molecule."""
        z = self.positions[:, 2]
        images = (np.abs(z[:, None] + z) < _SAME) & (self.charges[:, None] == self.charges)
        if not (self.axial and images.any(axis=1).all()):
            return None
        return tuple(images.argmax(axis=1).tolist())

    def blocks(self, l_max: int) -> Iterator[list[SymmetryBlock]]:
        """The symmetry blocks up to `l_max`, grouped by l or |m|, whose lowest levels rise."""
        if not (self.spherical or self.axial):
            yield [SymmetryBlock(None)]
            return
        for order in range(l_max + 1):
            parities = (None,) if self.partners is None else (0, 1)
            blocks = [SymmetryBlock(order, parity) for parity in parities]
            yield [block for block in blocks if self.harmonics(block, l_max)]

    def harmonics(self, block: SymmetryBlock, l_max: int) -> list[tuple[int, int]]:
        """The (l, m) about the centre that a block holds; one of each degenerate set."""
        if block.order is None:
            return [(ell, m) for ell in range(l_max + 1) for m in range(-ell, ell + 1)]
        if self.spherical:
            return [(block.order, 0)]
        degrees = range(block.order, l_max + 1)
        return [(ell, block.order) for ell in degrees if block.parity in (None, ell % 2)]

    def degeneracy(self, block: SymmetryBlock) -> int:
        """How many states share each level of a block."""
        if not block.order:
            return 1
        return 2 * block.order + 1 if self.spherical else 2
