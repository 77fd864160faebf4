"""Read one geometry from an XYZ or extended XYZ file."""

import re
from pathlib import Path

from nfgrid.errors import InputError
from nfgrid.files.text import parse_number, read_text, to_number
from nfgrid.formats.dialects import Statement
from nfgrid.formats.row_syntax import fields, is_label, labelled_atom
from nfgrid.molecule.bonding import from_positions
from nfgrid.molecule.structure_checks import MAX_BYTES
from nfgrid.molecule.zmatrix import ZMatrix
from nfgrid.units import BOHR

_IN_BOHR = re.compile(r"(^[ \t]*|\(|\bunits?\W+|\bin\s+)bohrs?\b", re.IGNORECASE | re.MULTILINE)
_PROPERTIES = re.compile(r"\bproperties\s*=\s*\"?((?:\w+:[a-z]:[0-9]{1,3}:?)+)", re.IGNORECASE)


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
    scale = BOHR if _IN_BOHR.search(header) else 1.0
    columns = _columns(header)
    species, first, mass = columns.get("species", 0), columns.get("pos", 1), columns.get("masses")
    atoms, positions, lines = [], [], []
    for line, words in rows:
        where = f"{name}, line {line}"
        if len(words) <= max(species, first + 2, mass or 0) or len(words) != len(rows[0].words):
            raise InputError(
                f"{where}: {' '.join(words)[:60]!r} is not a row 'ATOM x y z' with the same "
                "columns as the others. Complete it or remove it."
            )
        try:
            atom = labelled_atom(words[species] + (f"@{words[mass]}" if mass else ""))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if atom is not None:
            atoms.append(atom)
            positions.append([scale * parse_number(w, where) for w in words[first : first + 3]])
            lines.append(line)
    return from_positions(atoms, positions, lines, name)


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
