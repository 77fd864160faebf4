"""Puts the energies of several files in the order of a grid's points."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.exchange.dipoles import about_the_centre
from nfgrid.exchange.points import Points
from nfgrid.formats.energy_files import TABLE_UNITS, Entry, read_energies

_log = logging.getLogger("nfgrid")

_SAME_ENERGY = 0.01
"""In cm⁻¹: two energies of one point may differ by this much."""
_SAME_DISTANCE = 1e-4
"""In Å: so may the distances between its atoms."""


@dataclass(frozen=True, eq=False)
class Collected:
    """Over all points: `energies` in cm⁻¹, NaN where there is none, and two masks."""

    energies: np.ndarray
    failed: np.ndarray
    repeated: np.ndarray
    unit: str
    """That of the last file."""
    rounding: float
    """The scatter in cm⁻¹ that too few digits give."""
    dipoles: np.ndarray | None = None
    """(points, 3) in debye about the centre of mass, if the files have any; NaN where not."""


def _number(points: Points, entry: Entry, path: Path) -> int:
    mark, number = entry.name[1:].lower().split("_")
    if mark != points.mark or not 1 <= int(number) <= points.count:
        raise InputError(
            f"{path}, line {entry.line}: the point {entry.name} belongs to another grid. Those of "
            f"{points.grid.name} run from {points.name(0)} to {points.name(points.count - 1)}. "
            "Name the store that the geometries were exported from."
        )
    return int(number) - 1


def _distances(positions: np.ndarray) -> np.ndarray:
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def _check_geometry(entry: Entry, wanted: np.ndarray, path: Path) -> None:
    given = np.array(entry.positions)
    if given.shape != wanted.shape or not np.allclose(
        _distances(given), _distances(wanted), rtol=0, atol=_SAME_DISTANCE
    ):
        raise InputError(
            f"{path}, line {entry.line}: the geometry is not that of the point {entry.name}. "
            "Compute single-point energies, and keep the atoms in their order and in Å."
        )


def _rounding(values: np.ndarray, unit: str, path: Path) -> float:
    values = values[np.abs(values) < 1e15]
    decimals = next((n for n in range(9) if np.array_equal(values.round(n), values)), 16)
    step = TABLE_UNITS[unit] / 10**decimals * (len(values) > 9)
    if step > 5 * _SAME_ENERGY:
        _log.warning(
            "The energies in %s are rounded to %.2g cm⁻¹, which will show in the levels. Save "
            "them with more digits.",
            path,
            step,
        )
    return step / 12**0.5


def collect(points: Points, files: Sequence[Path], unit: str | None) -> Collected:
    """A point that failed in one file and succeeded in another has not failed."""
    energies, positions = np.full(points.count, np.nan), None
    failed, repeated = np.zeros((2, points.count), bool)
    origins: dict[int, tuple[Path, int]] = {}
    rounding, own_unit, dipoles = 0.0, "", None
    for path in files:
        entries, own_unit = read_energies(path, unit)
        rounding = max(rounding, _rounding(np.array([e.energy for e in entries]), own_unit, path))
        for entry in entries:
            number, energy = _number(points, entry, path), entry.energy * TABLE_UNITS[own_unit]
            if entry.positions is not None:
                positions = points.whole("positions") if positions is None else positions
                _check_geometry(entry, positions[number], path)
            if entry.dipole is not None and np.isfinite(energy):
                positions = points.whole("positions") if positions is None else positions
                dipoles = np.full((points.count, 3), np.nan) if dipoles is None else dipoles
                dipoles[number] = about_the_centre(points, entry, positions[number])
            if not np.isfinite(energy):
                failed[number] = True
            elif number not in origins:
                energies[number], origins[number] = energy, (path, entry.line)
            elif (change := abs(energy - energies[number])) > _SAME_ENERGY:
                first, line = origins[number]
                raise InputError(
                    f"The point {entry.name} is repeated, with energies {change:.3g} cm⁻¹ apart: "
                    f"in {first}, line {line}, and in {path}, line {entry.line}. Remove one."
                )
            else:  # the lower one, so that the order of the files does not matter
                energies[number], repeated[number] = min(energy, energies[number]), True
    return Collected(energies, failed & np.isnan(energies), repeated, own_unit, rounding, dipoles)
