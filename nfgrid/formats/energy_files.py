"""Reads energies computed elsewhere, from a table or from extended XYZ."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nfgrid.errors import InputError
from nfgrid.files.text import parse_number, read_text, to_number
from nfgrid.formats.dipole_columns import Columns, dipole_columns, frame_dipole, row_dipole
from nfgrid.units import ENERGY_UNITS

XYZ = (".xyz", ".extxyz")
NAME = re.compile(r"g([0-9a-f]{8})_([0-9]{1,12})", re.IGNORECASE)
"""A point's name: the mark of its grid and its number. No spreadsheet takes it for a number."""

TABLE_UNITS = ENERGY_UNITS | {"rydberg": ENERGY_UNITS["hartree"] / 2}
"""Each unit that a file of energies may have, in cm⁻¹."""

_UNITS = {
    "cm-1": r"cm\W{0,3}1|1/cm|cm⁻¹|wavenumbers?",
    "hartree": r"hartrees?|e_?h|ha|a\.?u\.?",
    "rydberg": r"ry|ryd|rydbergs?",
    "eV": r"ev",
    "kJ/mol": r"kj[\W_]*mol(?:\W{1,3}1)?",
    "kcal/mol": r"kcal[\W_]*mol(?:\W{1,3}1)?",
}
_ENERGY = re.compile(r"energy(?:\s*[(\[](.+)[)\]]|\s*[_/ ]\s*(.+))?", re.IGNORECASE)
_PAIR = re.compile(r'\b(\w++)\s*+=(?:\s*+"([^"]*)"|\s*+(?![^\s=]*+=)([^\s"]*+)|)')


class Entry(NamedTuple):
    """One point of a file. `energy` is in the file's unit, and NaN if the calculation failed."""

    line: int
    name: str
    energy: float
    positions: list[list[float]] | None = None
    dipole: list[float] | None = None
    """In debye."""


def unit_named(text: str, where: str) -> str:
    for unit, spellings in _UNITS.items():
        if re.fullmatch(spellings, text.strip(), re.IGNORECASE):
            return unit
    raise InputError(f"{where}: {text[:40]!r} is no unit of energy. Use {', '.join(_UNITS)}.")


def read_energies(path: Path, unit: str | None) -> tuple[list[Entry], str]:
    """The points that have an energy or a mark of failure, and their unit."""
    lines = read_text(path, "file of energies").split("\n")
    first = next((line.strip() for line in lines if line.strip()), "")
    is_xyz = path.suffix.lower() in XYZ or first.isdecimal()
    entries, stated = (_frames if is_xyz else _table)(lines, path)
    if not entries:
        raise InputError(
            f"{path} holds no energies. Give each point its energy, "
            + ("as energy=… in its comment line." if is_xyz else "in the column `energy`.")
        )
    if stated and unit and stated != unit:
        raise InputError(f"{path} says that it is in {stated}, but --unit says {unit}.")
    unit = stated or unit or ("eV" if is_xyz else None)  # extended XYZ is in eV by convention
    if unit is None:
        raise InputError(
            f"{path} does not say what unit its energies are in. Add --unit, or name it in the "
            "header, as in `energy (hartree)`."
        )
    return entries, unit


def _energy(text: str, where: str, decimal_comma: bool) -> float:
    """Words such as nan, failed, ***** and #N/A mark a failure."""
    if text.startswith("#") or not any(map(str.isdigit, text)):
        return math.nan
    return parse_number(text, where, decimal_comma=decimal_comma)


def _cells(line: str, delimiter: str, where: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"(?<!\s)\s++(?=[(\[])", "", line).split()
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise InputError(f"{where} is no row of a table: {error}.") from None


def _stated_unit(header: re.Match[str], where: str) -> str | None:
    text = header[1] or header[2]
    return unit_named(text, where) if text else None


def _layout(lines: list[str], path: Path) -> tuple[str, int, int, int, str | None]:
    """The delimiter, the number of columns, the columns of name and energy, and the unit."""
    start = next((n for n, line in enumerate(lines) if NAME.search(line)), None)
    if start is None:
        raise InputError(
            f"{path} names no point. Keep the column `point` that `nfgrid export` wrote, with "
            "names such as g1a2b3c4d_17."
        )
    where = f"{path}, line {start + 1}"
    for delimiter in ";\t|, ":
        cells = _cells(lines[start], delimiter, where)
        if len(cells) > 1 and any(map(NAME.fullmatch, cells)):
            break
    else:
        raise InputError(f"{where}: part the columns by commas, semicolons, tabs or spaces.")
    name = next(k for k, cell in enumerate(cells) if NAME.fullmatch(cell))
    for n in reversed(range(start)):
        header = _cells(lines[n].lstrip("# "), delimiter, f"{path}, line {n + 1}")
        found = [(k, m) for k, cell in enumerate(header) if (m := _ENERGY.fullmatch(cell))]
        if len(header) < 2 or not found:
            continue
        if len(found) > 1:
            raise InputError(f"{path}, line {n + 1}: several columns are energies. Keep one.")
        column, match = found[0]
        return delimiter, len(header), name, column, _stated_unit(match, f"{path}, line {n + 1}")
    for n in range(start):
        if "estimate" in _cells(lines[n].lower().lstrip("# "), delimiter, f"{path}, line {n + 1}"):
            raise InputError(
                f"{path}, line {n + 1}: `estimate` is the old surface's energy, and no column is "
                "called `energy`. Put the newly computed energies in one."
            )
    if len(cells) != 2:
        raise InputError(
            f"{where} has {len(cells)} columns, and no header above it calls one `energy`. Add "
            "one, or keep only the points' names and their energies."
        )
    return delimiter, 2, name, 1 - name, None


def _table(lines: list[str], path: Path) -> tuple[list[Entry], str | None]:
    delimiter, width, name, column, unit = _layout(lines, path)
    entries, marks, begun = [], set[str](), False
    moments: Columns = []
    for number, line in enumerate(lines, 1):
        where = f"{path}, line {number}"
        if not NAME.search(line) and _ENERGY.search(line):
            header_cells = _cells(line.lstrip("# "), delimiter, where)
            moments = dipole_columns(header_cells, where) if len(header_cells) == width else moments
        if line.lstrip().startswith("#") or not (begun := begun or bool(NAME.search(line))):
            continue
        cells = _cells(line, delimiter, where) + [""] * width
        text = cells[column]
        if not NAME.fullmatch(cells[name]):
            if NAME.search(line) or to_number(text, decimal_comma=True) is not None:
                raise InputError(f"{where}: {cells[name][:40]!r} is not the name of a point.")
            header = _ENERGY.fullmatch(text)  # of a second part, joined to the first
            if header and _stated_unit(header, where) != unit:
                raise InputError(f"{where}: the unit changes. Give each part its own file.")
            continue
        if any(cells[width:]):
            raise InputError(
                f"{where} has more than {width} columns. If its numbers have decimal commas, part "
                "the columns by semicolons."
            )
        marks |= set(text) & set(".,")
        if len(marks) > 1:
            raise InputError(
                f"{where}: {text[:40]!r} makes the energies mix commas and points. Write them all "
                "with one decimal mark, and with no separator of thousands."
            )
        if text:
            dipole = row_dipole(cells, moments, where)
            entries.append(Entry(number, cells[name], _energy(text, where, True), None, dipole))
    return entries, unit


def _split_frames(lines: list[str], path: Path) -> Iterator[list[tuple[int, str]]]:
    rows = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    start = 0
    while start < len(rows):
        number, count = rows[start][0], rows[start][1].strip()
        if not re.fullmatch("[0-9]{1,4}", count):
            raise InputError(f"{path}, line {number}: a frame must start with its count of atoms.")
        start, frame = start + int(count) + 2, rows[start + 1 : start + int(count) + 2]
        if start > len(rows):
            raise InputError(f"{path}, line {number}: the last frame is cut short. Remove it.")
        yield frame


def _frames(lines: list[str], path: Path) -> tuple[list[Entry], str | None]:
    entries, units = [], set()
    for (number, comment), *atoms in _split_frames(lines, path):
        where = f"{path}, line {number}"
        keys = {key.lower(): quoted or bare for key, quoted, bare in _PAIR.findall(comment)}
        if not NAME.fullmatch(keys.get("point", "")):
            raise InputError(f"{where} lacks the point=… that `nfgrid export` wrote there.")
        if not keys.get("energy"):
            continue
        units.add(unit_named(keys["energy_unit"], where) if "energy_unit" in keys else None)
        if len(units) > 1:
            raise InputError(f"{where}: the unit changes. Give each part its own file.")
        positions = []
        for line, text in atoms:
            words = (text.split()[1:] + [""] * 3)[:3]
            place = f"{path}, line {line}"
            positions.append([parse_number(word, place, decimal_comma=True) for word in words])
        energy = _energy(keys["energy"], where, True)
        entries.append(Entry(number, keys["point"], energy, positions, frame_dipole(keys, where)))
    return entries, units.pop() if units else None
