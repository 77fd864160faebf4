"""Systems of internal coordinates. Each is a function from them to Cartesian positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from nfgrid.kernels.deferred import jnp
from nfgrid.molecule.zmatrix import place

ANGULAR = ("angle", "dihedral")
"""The kinds of coordinate that users write in degrees."""


class Coordinates(Protocol):
    """A hashable map from internal coordinates to positions, which JAX can differentiate."""

    @property
    def kinds(self) -> tuple[str, ...]:
        """Of each coordinate: "distance" (Å), "angle" (0 to π), "dihedral" (period 2π), "real"."""

    @property
    def names(self) -> tuple[str, ...]:
        """What tables and plots call each coordinate."""

    @property
    def system(self) -> str:
        """A text that isotopologues share if their coordinates mean the same."""

    def __call__(self, r: Any) -> Any:
        """Positions (atoms, 3) in Å of one geometry (d,), in any frame."""


@dataclass(frozen=True)
class Internal:
    """The distances, angles and dihedrals of a Z-matrix, of which `real` rows are atoms."""

    references: tuple[tuple[int, ...], ...]
    real: tuple[int, ...]
    names: tuple[str, ...]

    @property
    def kinds(self) -> tuple[str, ...]:
        rows = len(self.references)
        return ("distance",) * (rows - 1) + ("angle",) * (rows - 2) + ("dihedral",) * (rows - 3)

    @property
    def system(self) -> str:
        return f"Z-matrix {[[k + 1 for k in row] for row in self.references[1:]]}"

    @property
    def chains(self) -> list[tuple[int, ...]]:
        """Each atom after the first, followed by those it is measured against. No dummy may be."""
        rows = enumerate(self.references)
        return [tuple(map(self.real.index, (row, *others))) for row, others in rows if others]

    def __call__(self, r: Any) -> Any:
        rows = place(self.references, [r[k] for k in range(len(r))], jnp)
        return jnp.stack([rows[k] for k in self.real])


def internal(
    references: Sequence[Sequence[int]], real: Sequence[int], variables: Sequence[str] = ()
) -> Internal:
    """Z-matrix coordinates, named r2, r3, …, a3, …, d4, … by row unless a variable names one."""
    rows = len(references)
    names = [f"{c}{row + 1}" for kind, c in enumerate("rad") for row in range(kind + 1, rows)]
    for k, variable in enumerate(variables):
        if variable and variables.count(variable) == 1 and variable not in names:
            names[k] = variable
    return Internal(tuple(map(tuple, references)), tuple(real), tuple(names))


def valence(atoms: int) -> Internal:
    """Every atom is bonded to the first; angles go to the second and dihedrals to the third."""
    return internal([range(min(row, 3)) for row in range(atoms)], range(atoms))


def _in_plane(length: Any, angle: Any) -> Any:
    return length * jnp.stack([jnp.sin(angle), 0.0, jnp.cos(angle)])


_Z = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Jacobi:
    """r between two atoms, R from their centre of mass to the third, and the angle γ.

    `order` lists the atoms in these roles. γ is 0 when the third lies beyond the first.
    """

    masses: tuple[float, ...]
    order: tuple[int, ...] = (0, 1, 2)
    kinds = ("distance", "distance", "angle")
    names = ("r", "R", "gamma")

    @property
    def system(self) -> str:
        return f"Jacobi {[k + 1 for k in self.order]}"

    def __call__(self, r: Any) -> Any:
        first, second = (self.masses[k] for k in self.order[:2])
        bond = r[0] * _Z / (first + second)
        placed = (second * bond, -first * bond, _in_plane(r[1], r[2]))
        return jnp.stack([placed[k] for k in np.argsort(self.order)])


@dataclass(frozen=True)
class Radau:
    """The distances of atoms 2 and 3 from the canonical point, and the angle between them."""

    masses: tuple[float, ...]
    kinds = ("distance", "distance", "angle")
    names = ("R1", "R2", "theta")
    system = "Radau"

    def __call__(self, r: Any) -> Any:
        centre, left, right = self.masses
        one, two = r[0] * _Z, _in_plane(r[1], r[2])
        pair = (left * one + right * two) / (left + right)
        return jnp.stack([(1 - np.sqrt(sum(self.masses) / centre)) * pair, one, two])


@dataclass(frozen=True)
class Elliptic:
    """A triangle's size ρ, and the place of its apex on an ellipse with the other atoms as foci.

    With a base r and sides a and b, sin(θ/2) = r/(a + b) and cos ν = (a − b)/r. So θ is the angle
    at the apex where a = b. The apex lies between the others at θ = π, and beyond one at ν = 0 or
    π. ρ is the mass-weighted root mean square of the sides. `order` lists the base, then the apex.
    """

    masses: tuple[float, ...]
    order: tuple[int, ...] = (0, 1, 2)
    kinds = ("distance", "angle", "angle")
    names = ("rho", "theta", "nu")

    @property
    def system(self) -> str:
        return f"elliptic {[k + 1 for k in self.order]}"

    def __call__(self, r: Any) -> Any:
        focus, minor = jnp.sin(r[1] / 2), jnp.cos(r[1] / 2)
        apex = jnp.stack([minor * jnp.sin(r[2]), 0.0, jnp.cos(r[2])])
        first, second, third = (self.masses[k] for k in self.order)
        weights = np.array([first * second, first * third, second * third])
        sides = jnp.stack([2 * focus, 1 + focus * apex[2], 1 - focus * apex[2]])
        scale = r[0] / jnp.sqrt(weights / weights.sum() @ sides**2)
        placed = (-focus * _Z, focus * _Z, apex)
        return scale * jnp.stack([placed[k] for k in np.argsort(self.order)])


@dataclass(frozen=True)
class Umbrella:
    """For XY₃: three bonds, two differences of their azimuths, and their angle τ out of plane.

    τ is 0 in the plane. It and the differences are plain numbers, in radians. `order` lists X,
    and then the three Y.
    """

    order: tuple[int, ...] = (0, 1, 2, 3)
    kinds = ("distance",) * 3 + ("real",) * 3
    names = ("r1", "r2", "r3", "s4", "s5", "tau")

    @property
    def system(self) -> str:
        numbers = [k + 1 for k in self.order]
        return "umbrella" if numbers == sorted(numbers) else f"umbrella {numbers}"

    def __call__(self, r: Any) -> Any:
        mean, half = 2 * np.pi / 3 - r[3] / np.sqrt(6), r[4] / np.sqrt(2)
        azimuths = jnp.stack([0.0, mean - half, -(mean + half)])
        across, down = jnp.cos(r[5]), -jnp.sin(r[5]) * np.ones(3)
        bonds = jnp.stack([across * jnp.cos(azimuths), across * jnp.sin(azimuths), down], axis=1)
        placed = jnp.concatenate([np.zeros((1, 3)), r[:3, None] * bonds])
        return jnp.stack([placed[k] for k in np.argsort(self.order)])


@dataclass(frozen=True)
class Custom:
    """A user's own function of one geometry. `code.resolve()` gives it."""

    code: Any
    kinds: tuple[str, ...]
    system = "a user's function"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"x{k + 1}" for k in range(len(self.kinds)))

    def __call__(self, r: Any) -> Any:
        return jnp.asarray(self.code.resolve()(r), dtype=float)


@dataclass(frozen=True)
class Frozen:
    """The coordinates of `full` whose value is None; the others are held at their value.

    The G-matrix of this map is the constrained one, not a block of the full G-matrix.
    """

    full: Coordinates
    values: tuple[float | None, ...]

    def _active(self, items: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(x for x, value in zip(items, self.values, strict=True) if value is None)

    @property
    def kinds(self) -> tuple[str, ...]:
        return self._active(self.full.kinds)

    @property
    def names(self) -> tuple[str, ...]:
        return self._active(self.full.names)

    @property
    def system(self) -> str:
        frozen = [k + 1 for k, value in enumerate(self.values) if value is not None]
        return f"{self.full.system} without {frozen}"

    def __call__(self, r: Any) -> Any:
        active = (r[k] for k in range(len(r)))
        return self.full(jnp.stack([next(active) if v is None else v for v in self.values]))
