"""Read one geometry from an XYZ or extended XYZ file."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.files.text import parse_number, read_text, to_number
from nfgrid.formats.dialects import is_charge
from nfgrid.formats.row_syntax import (
    Statement,
    fields,
    is_label,
    labelled_atom,
    warn_of_label,
    with_mass,
)
from nfgrid.molecule.bonding import from_positions
from nfgrid.molecule.electrons import SPIN_KEYS, Electrons
from nfgrid.molecule.isotopes import Atom, atomic_number, is_mass_of
from nfgrid.molecule.structure_checks import MAX_BYTES, misread_unit
from nfgrid.molecule.zmatrix import ZMatrix
from nfgrid.units import BOHR

_SAYS_BOHR = re.compile(r"(^[ \t#]*+|\bunits?\W{1,9})bohrs?\W*$", re.IGNORECASE | re.MULTILINE)
_HINTS_BOHR = re.compile(r"(^[ \t]*+|\(|\bunits?\W{1,9}|\bin\s{1,9})bohrs?\b", re.I | re.MULTILINE)
_MENTIONS_BOHR = re.compile(r"(?<!/)\b(bohrs?\b|a\.u\.|atomic units)", re.IGNORECASE)
_PROPERTIES = re.compile(r"\bproperties\s*=\s*\"?((?:\w+:[a-z]:[0-9]{1,3}:?)+)", re.IGNORECASE)
_PAIR = re.compile(r'\b(\w+)[ \t]*+[=:][ \t]*+(?:"([^"]*)"|([^\s",;]+))')
_BARE_PAIR = re.compile(r"\b(charge|mult|multiplicity|spin)[ \t]+([+-]?\d+)(?![\w.])", re.I)
_MASSES = ("masses", "mass", "atomic_masses", "atomic_mass", "isotopes", "isotope", "mass_number")

_log = logging.getLogger("nfgrid")


def read_xyz(path: str | Path) -> ZMatrix:
    """A Z-matrix built from the bonding in an XYZ file, whose `atoms` keep the file's order."""
    return parse_xyz(read_text(path, "XYZ file", limit=MAX_BYTES), str(path))


def looks_like_xyz(text: str) -> bool:
    """Whether `text` has a count of atoms, at most a comment, and then Cartesian rows."""
    head = _statements(text)[:3]
    if len(head) < 3 or _count(head[0].words) is None or not _is_row(head[2].words):
        return False
    # A Z-matrix of atomic numbers starts alike, but its second row is "ATOM 1 distance".
    return not (len(head[1].words) == 3 and head[1].words[1] == "1")


def parse_xyz(text: str, name: str) -> ZMatrix:
    """As `read_xyz`, for a `text` that messages call `name`."""
    statements = _statements(text)
    counted = next((s for s in statements[:3] if _count(s.words) is not None), None)
    rows = [s for s in statements if counted is None or s.line > counted.line]
    count = _count(counted.words) if counted else None
    # The comment can be anything, even a row's likeness, and some writers leave it out.
    if rows and counted and rows[0].line == counted.line + 1 and len(rows) - 1 == count:
        rows = rows[1:]
    while rows and not _is_row(rows[0].words) and (count is None or len(rows) > count):
        if count is None and is_label(rows[0].words[0]) and len(rows[0].words) > 1:
            break
        rows = rows[1:]
    if counted and count != len(rows):
        raise InputError(
            f"{name}, line {counted.line}: the file announces {count} atoms, but "
            f"{sum(_is_row(row.words) for row in rows)} rows 'ATOM x y z' follow, in "
            f"{len(rows)} lines. Correct the count, and keep one geometry in the file."
        )

    header = "\n".join(text.split("\n")[: rows[0].line - 1]) if rows else ""
    columns = _columns(header)
    species, first = columns.get("species", columns.get("z", 0)), columns.get("pos", 1)
    table = [Statement(line, words if columns else with_mass(words)) for line, words in rows]
    for line, words in table:
        if len(words) <= max(first + 2, *columns.values(), 0) or len(words) != len(table[0].words):
            raise InputError(
                f"{name}, line {line}: {' '.join(words)[:60]!r} is not a row 'ATOM x y z' with the "
                "same columns as the others. Complete it or remove it."
            )
    info = {key: _value(quoted or bare) for key, quoted, bare in _PAIR.findall(header)}
    info = {key: _value(value) for key, value in _BARE_PAIR.findall(header)} | info
    masses = _masses(table, columns, info, name)
    atoms, kept = [], []
    for row, mass in zip(table, masses, strict=True):
        if atom := _atom(row.words[species] + mass, f"{name}, line {row.line}"):
            warn_of_label(row.words[species] + mass, len(table), f"{name}, line {row.line}")
            atoms.append(atom)
            kept.append(row)

    def column(index: int | None) -> tuple[float, ...]:
        if index is None:
            return ()
        return tuple(parse_number(words[index], f"{name}, line {line}") for line, words in kept)

    positions = np.array([column(first + axis) for axis in range(3)]).T
    positions = positions * _length_unit(header, atoms, positions, name)
    structure = from_positions(atoms, positions.tolist(), [row.line for row in kept], name)
    if "T" in str({key.lower(): value for key, value in info.items()}.get("pbc")):
        _log.warning(f"{name}: the cell is not used. The atoms are taken as one molecule.")
    charges, moments = (column(columns.get(f"initial_{key}")) for key in ("charges", "magmoms"))
    if is_charge(words := fields(header.rpartition("\n")[2])):
        info |= {"charge": int(words[0]), "multiplicity": int(words[1])}
    return replace(structure, electrons=_electrons(atoms, info, charges, moments, name))


def _atom(label: str, where: str) -> Atom | None:
    try:
        return labelled_atom(label)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _value(text: str) -> Any:
    number = to_number(text)
    return text if number is None else int(number) if re.fullmatch(r"[+-]?\d+", text) else number


def _masses(
    rows: list[Statement], columns: dict[str, int], info: dict[str, Any], name: str
) -> list[str]:
    """What to add to each row's label for its mass, from a column or from the comment line."""
    for key in _MASSES:
        if key in columns:
            return [f"@{'iso:' * (key not in _MASSES[:4])}{w[columns[key]]}" for _, w in rows]
    for key, value in info.items():
        if key.lower() in _MASSES:
            if len(listed := fields(str(value))) == len(rows):
                return [f"@iso:{word}" for word in listed]
            _log.warning(
                f"{name}: {key} in the comment line is not used, because it does not give one "
                'number for each atom. Write isotopes in the rows, as in "D" or "13C".'
            )
    if not columns and rows and len(rows[0].words) > 4:
        pairs = [(_atom(w[0], f"{name}, line {n}"), to_number(w[4])) for n, w in rows]
        if len(rows[0].words) == 5 and all(a and m and is_mass_of(a, m) for a, m in pairs):
            _log.info(f"{name}: the fifth column is read as the masses.")
            return [f"@iso:{words[4]}" for _, words in rows]
        if len(rows[0].words) != 7:  # three more are a vector, such as a force
            _log.warning(
                f"{name}, line {rows[0].line}: the columns after x, y and z are not used. Remove "
                "them, or name them in the comment line, as in "
                "Properties=species:S:1:pos:R:3:masses:R:1."
            )
    return [""] * len(rows)


def _length_unit(header: str, atoms: Sequence[Atom], positions: np.ndarray, name: str) -> float:
    """A comment may mention bohr for other reasons, so there the bonds decide."""
    if _SAYS_BOHR.search(header):
        return BOHR
    hinted, mentioned = _HINTS_BOHR.search(header), _MENTIONS_BOHR.search(header)
    if not (hinted or mentioned) or not 1 < len(atoms) < 100 or np.abs(positions).max() > 1e6:
        return 1.0
    if hinted and misread_unit(atoms, positions * BOHR) == "angstrom":
        _log.warning(
            f"{name}: the comment line mentions bohr, but the lengths only make sense in Å, and "
            "are read so. If that is right, remove the word 'bohr' from it."
        )
        return 1.0
    if not hinted and misread_unit(atoms, positions) == "bohr":
        _log.warning(
            f"{name}: the lengths are read in bohr, since the comment line mentions it and they "
            "make no sense in Å. If that is right, make the second line 'units bohr'."
        )
        return BOHR
    return BOHR if hinted else 1.0


def _electrons(
    atoms: Sequence[Atom],
    info: dict[str, Any],
    charges: tuple[float, ...],
    moments: tuple[float, ...],
    name: str,
) -> Electrons:
    numbers: dict[str, int] = {}
    for key, value in info.items():
        if key.lower() in ("charge", "total_charge", "chrg", *SPIN_KEYS):
            if isinstance(value, str) or abs(value) > 99 or abs(value - round(value)) > 0.01:
                _log.warning(
                    f"{name}: {key} in the comment line is no whole number, and is not used."
                )
            else:
                numbers[key.lower()] = round(value)
    charge = next((n for key, n in numbers.items() if key not in SPIN_KEYS), None)
    if max(map(abs, charges + moments), default=0) > 99:
        raise InputError(f"{name}: an atom's charge or magnetic moment is over 99. Correct it.")
    charge = round(sum(charges)) if charge is None and any(charges) else charge
    multiplicity = round(abs(sum(moments))) + 1 if any(moments) else None
    for key in [key for key in SPIN_KEYS if key in numbers][:1]:
        # Some write 2S as the spin, and others 2S + 1. The number of electrons tells which.
        unpaired = (sum(map(atomic_number, atoms)) - (charge or 0) - numbers[key]) % 2 == 0
        multiplicity = max(numbers[key] + ("mult" not in key and (key != "spin" or unpaired)), 1)
    layout = ("properties", "lattice", "pbc")
    kept = tuple((key, value) for key, value in info.items() if key.lower() not in layout)
    return Electrons(charge, multiplicity, charges, moments, kept)


def _statements(text: str) -> list[Statement]:
    lines = enumerate(re.sub("[#!].*", "", text).split("\n"), 1)
    return [Statement(number, words) for number, line in lines if (words := fields(line))]


def _count(words: list[str]) -> int | None:
    return int(words[0]) if len(words) == 1 and re.fullmatch("[0-9]{1,9}", words[0]) else None


def _is_row(words: list[str]) -> bool:
    return len(words) > 3 and all(to_number(word) is not None for word in words[1:4])


def _columns(header: str) -> dict[str, int]:
    """The first column of each property that an extended XYZ file declares."""
    declared = _PROPERTIES.search(header)
    columns, start = {}, 0
    for key, width in re.findall(r"(\w+):\w:([0-9]+)", declared[1] if declared else ""):
        columns[key.lower()] = start
        start += int(width)
    return columns
