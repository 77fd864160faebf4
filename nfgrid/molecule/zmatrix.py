"""Z-matrices, and the Cartesian positions that their values stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import Atom

MAX_ROWS = 50
"""The most atoms, dummies included, that a structure may have."""


@dataclass(frozen=True)
class Row:
    """One atom, placed by a distance, an angle and a dihedral to earlier rows."""

    atom: Atom | None
    """None for a dummy."""
    references: tuple[int, ...]
    """The rows measured against, from 0: none in the first row, and three from the fourth on."""
    values: tuple[float, ...]
    """One for each reference, in Å and radians."""
    variables: tuple[str, ...]
    """The file's name for each value, or an empty string."""
    line: int
    """Where the row stands in its file."""


@dataclass(frozen=True)
class ZMatrix:
    """Rows in the order in which they are placed.

    Flat sequences run over the distances, then the angles, then the dihedrals, each by row.
    """

    rows: tuple[Row, ...]
    constants: tuple[int, ...] = ()
    """Flat indices of the values that the file declares constant."""
    order: tuple[int, ...] = ()
    """The row of each atom in the file, or empty if the rows are in the file's order."""
    electrons: Electrons = field(default_factory=Electrons)
    """The charge and spin that the file states."""

    @property
    def real_rows(self) -> tuple[int, ...]:
        """The row of each real atom, in the file's order, which is the order a potential sees."""
        order = self.order or range(len(self.rows))
        return tuple(row for row in order if self.rows[row].atom is not None)

    @property
    def atoms(self) -> tuple[Atom, ...]:
        """The real atoms, in the file's order."""
        return tuple(atom for row in self.real_rows if (atom := self.rows[row].atom) is not None)

    @property
    def references(self) -> tuple[tuple[int, ...], ...]:
        """Each row's references, as `place` takes them."""
        return tuple(row.references for row in self.rows)

    @property
    def slots(self) -> tuple[tuple[int, int], ...]:
        """The (row, kind) of each flat index: 0 is a distance, 1 an angle and 2 a dihedral."""
        return tuple((row, kind) for kind in range(3) for row in range(kind + 1, len(self.rows)))

    @property
    def values(self) -> tuple[float, ...]:
        """Every value, flat, in Å and radians."""
        return tuple(self.rows[row].values[kind] for row, kind in self.slots)

    @property
    def variables(self) -> tuple[str, ...]:
        """The file's name for every value, flat."""
        return tuple(self.rows[row].variables[kind] for row, kind in self.slots)


def place(references: Sequence[Sequence[int]], values: Any, xp: Any) -> Any:
    """Positions (rows, 3) of one geometry, dummies included, from flat values in Å and radians.

    The first row is at the origin, the second on +z, and the third in the xz plane with x ≥ 0.
    Dihedrals have the IUPAC sign. `xp` is an array namespace, such as numpy or jax.numpy.
    """
    count = len(references)
    zero = 0.0 * values[0] if count > 1 else 0.0
    points = [(zero, zero, zero)]
    if count > 1:
        points.append((zero, zero, values[0]))
    if count > 2:
        on_first, distance, angle = references[2][0] == 0, values[1], values[count - 1]
        rise = distance * xp.cos(angle)
        points.append((distance * xp.sin(angle), zero, rise if on_first else values[0] - rise))
    for row in range(3, count):
        bonded, hinge, far = (points[other] for other in references[row])
        distance, angle = values[row - 1], values[count + row - 3]
        dihedral = values[2 * count + row - 6]
        axis = _unit(_minus(hinge, bonded), xp)
        normal = _unit(_cross(_minus(far, hinge), axis), xp)
        cis = _cross(axis, normal)
        along, across = distance * xp.cos(angle), distance * xp.sin(angle)
        inside, outside = across * xp.cos(dihedral), across * xp.sin(dihedral)
        x, y, z = (
            bonded[k] + along * axis[k] + inside * cis[k] + outside * normal[k] for k in range(3)
        )
        points.append((x, y, z))
    return xp.stack([xp.stack(list(point)) for point in points])


def _minus(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    return [a[k] - b[k] for k in range(3)]


def _cross(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    return [a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)]


def _unit(a: Sequence[Any], xp: Any) -> list[Any]:
    scale = 1.0 / xp.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])
    return [scale * component for component in a]
