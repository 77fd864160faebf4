"""A force field's table: a column of powers for each mode, and a column of coefficients."""

import csv
import re
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.files.text import parse_number, read_text, to_number, without_comment
from nfgrid.forcefield.field import ForceField

MOST_MODES = 144
HIGHEST_DEGREE = 16

_COEFFICIENT = re.compile(r"coef(f|fs|ficients?)?\s*([(\[/_ ]\s*(?P<unit>.*?)\s*[)\]]?)?", re.I)
_WAVENUMBERS = re.compile(r"(in )?(cm\W*[1¹]|cm[_⁻]+[1¹]|1/cm|wavenumbers?)", re.I)
_INDEX = ("", "index", "id", "row", "term", "unnamed: 0")
_REMARKS = re.compile(r"(remark|comment|note|source)s?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LAYOUT = "The heading names each mode and then the coefficient, as in q1,q2,q3,coefficient."

Row = tuple[str, list[int], float]
"""Where a term stands, for messages, and its powers and coefficient."""


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = re.sub(r"\s+([(\[/].*|cm.*)$", lambda unit: "_" + "".join(unit[1].split()), line)
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _heading(lines: list[tuple[str, str]], path: Path) -> tuple[int, str, list[str], int]:
    """Its place among the lines, the separator, the names, and the coefficient's column."""
    found = None
    for place, (where, line) in enumerate(lines):
        if found and re.match(r"[\s\"'|]*\d", line):
            break  # The heading is the last such line above the rows, since a title may be one too.
        for separator in ";\t|, ":
            names = _cells(line.lstrip("#"), separator)
            matches = [_COEFFICIENT.fullmatch(name) for name in names]
            if len(names) > 1 and (match := next(filter(None, matches), None)):
                found = where, match, (place, separator, names, matches.index(match))
                break
    if found is None:
        raise InputError(f"{path} has no heading with `coefficient` above its rows. {_LAYOUT}")
    where, match, heading = found
    if match["unit"] and not _WAVENUMBERS.fullmatch(match["unit"].strip("()[]/ ")):
        raise InputError(
            f"{where}: the coefficients are headed {match[0][:40]!r}. Give them in cm⁻¹, under the "
            "heading `coefficient`."
        )
    return heading


def _power(text: str, name: str, where: str) -> int:
    value = to_number(text, decimal_comma=True)
    if value is None or value % 1 or not 0 <= value <= HIGHEST_DEGREE:
        raise InputError(
            f"{where}: {text[:40]!r} under {name[:40]!r} is not a power. Write a whole number from "
            f"0 to {HIGHEST_DEGREE}, and keep no columns but the modes and the coefficient."
        )
    return int(value)


def _without_remark(cells: list[str], count: int) -> list[str]:
    """A number is no remark: it may be the rest of a coefficient that a comma has split."""
    return cells[:count] if len(cells) > count and to_number(cells[count]) is None else cells


def read_force_field(path: Path) -> ForceField:
    """Titles above the heading, # comments, a last column of remarks and empty rows are skipped."""
    text = read_text(path, "force field", limit=64 * 2**20)
    lines = [(f"{path}, line {n}", line) for n, line in enumerate(text.split("\n"), 1)]
    try:
        place, separator, names, column = _heading(lines, path)
        table = [(where, _cells(without_comment(line), separator)) for where, line in lines]
    except csv.Error:
        raise InputError(f"{path} is not a table of numbers. {_LAYOUT}") from None
    table = [(where, cells) for where, cells in table[place + 1 :] if cells and cells != names]
    if _REMARKS.fullmatch(names[-1]):
        names = names[:-1]
        table = [(where, _without_remark(cells, len(names))) for where, cells in table]
    first = [cells[0] for _, cells in table]
    numbered = names[0].lower() in _INDEX and len(set(first)) == len(first)
    modes = [k for k in range(numbered, len(names)) if k != column]
    for where, cells in table:
        if len(cells) != len(names):
            raise InputError(
                f"{where}: this row has {len(cells)} entries, and the heading has {len(names)}. "
                "Give a power for every mode, 0 included, and one coefficient, such as 1234.5."
            )
    commas = _has_decimal_commas([(where, cells[column]) for where, cells in table], separator)
    rows = [
        (
            where,
            [_power(cells[k], names[k], where) for k in modes],
            parse_number(cells[column], where, decimal_comma=commas),
        )
        for where, cells in table
    ]
    return checked_field([names[k] for k in modes], rows, str(path))


def _has_decimal_commas(numbers: list[tuple[str, str]], separator: str) -> bool:
    """Refuses a column in which a comma or a point could be a separator of thousands."""
    commas, points = ([one for one in numbers if mark in one[1]] for mark in ",.")
    doubtful = separator != ";" and all(_GROUPED.fullmatch(text) for _, text in commas)
    if commas and (points or doubtful):
        where, text = commas[0]
        raise InputError(
            f"{where}: the comma in {text[:40]!r} could mark decimals or thousands. Write every "
            "coefficient as in 1234.5."
        )
    return bool(commas)


def checked_field(names: list[str], rows: list[Row], source: str) -> ForceField:
    """The force field of these terms, or an InputError that says what is wrong with them."""
    if not rows or not 0 < len(names) <= MOST_MODES:
        raise InputError(
            f"{source} has {len(names)} modes and {len(rows)} terms. A force field needs 1 to "
            f"{MOST_MODES} modes, and a row for each term."
        )
    if len(set(names)) < len(names) or not all(names):
        raise InputError(f"{source}: each mode needs a name of its own. {_LAYOUT}")
    seen: dict[tuple[int, ...], str] = {}
    for where, powers, coefficient in rows:
        if sum(powers) > HIGHEST_DEGREE or not abs(coefficient) < 1e9:
            raise InputError(
                f"{where}: a term's degree may be at most {HIGHEST_DEGREE}, and its coefficient "
                "must be below 1e9 cm⁻¹. The coordinates are dimensionless."
            )
        if (earlier := seen.setdefault(tuple(powers), where)) != where:
            raise InputError(
                f"{where}: these powers are also on {earlier.rpartition(', ')[2]}. Give each term "
                "once, with its whole coefficient."
            )
    field = ForceField(
        tuple(names), np.array([row[1] for row in rows]), np.array([row[2] for row in rows], float)
    )
    for name, wavenumber in zip(names, field.wavenumbers, strict=True):
        if not wavenumber > 1e-9:
            raise InputError(
                f"{source}: the mode {name[:40]!r} has no positive term in its square alone. Add a "
                "row with the power 2 there, 0 elsewhere, and the coefficient ω/2."
            )
    return field
