"""The dipoles, in debye, that stand beside energies, in a table or in extended XYZ."""

import math
import re
from collections.abc import Mapping, Sequence

from nfgrid.errors import InputError
from nfgrid.files.text import parse_number
from nfgrid.units import DIPOLE_UNITS

_HEADING = re.compile(r"(?:dipole|mu|μ)[_ ]?([xyz])\s*[(\[/_]?\s*(.*?)[)\]]?", re.IGNORECASE)
_UNITS = {"debye": r"d|debye", "au": r"a\.?u\.?|e\W?bohr", "e*angstrom": r"e\W?(angstrom|ang|a|å)"}

Columns = list[tuple[int, float]]
"""For x, y and z: the column, and its unit in debye."""


def _unit(text: str, where: str) -> float:
    for unit, spellings in _UNITS.items():
        if re.fullmatch(spellings, text.strip(), re.IGNORECASE):
            return DIPOLE_UNITS[unit]
    raise InputError(
        f"{where}: a dipole needs one of the units {', '.join(_UNITS)}, as in `dipole_x (debye)`, "
        f"and not {text[:40]!r}."
    )


def _component(text: str, where: str) -> float:
    """As for an energy, a word marks a failure."""
    return (
        parse_number(text, where, decimal_comma=True) if any(map(str.isdigit, text)) else math.nan
    )


def dipole_columns(header: Sequence[str], where: str) -> Columns:
    """Empty if the header names no dipole."""
    found = sorted(
        (m[1].lower(), k, m[2]) for k, x in enumerate(header) if (m := _HEADING.fullmatch(x))
    )
    if found and [axis for axis, *_ in found] != list("xyz"):
        raise InputError(f"{where}: give dipole_x, dipole_y and dipole_z, each once.")
    return [(column, _unit(unit, where)) for _, column, unit in found]


def row_dipole(cells: Sequence[str], columns: Columns, where: str) -> list[float] | None:
    return [_component(cells[k], where) * unit for k, unit in columns] or None


def frame_dipole(keys: Mapping[str, str], where: str) -> list[float] | None:
    """ASE writes dipole="x y z", in e·Å."""
    if "dipole" not in keys:
        return None
    if len(words := keys["dipole"].split()) != 3:
        raise InputError(f'{where}: write the dipole as three numbers, dipole="x y z".')
    unit = _unit(keys.get("dipole_unit", "e*angstrom"), where)
    return [_component(word, where) * unit for word in words]
