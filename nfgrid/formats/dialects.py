"""Find the geometry, its variables and its units in a Gaussian, Molpro, Psi4 or ORCA input."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from nfgrid.errors import InputError
from nfgrid.formats.row_syntax import fields

_ANY_CASE = re.IGNORECASE | re.MULTILINE
_BLOCKS = (
    re.compile(r"\bgeom(?:etry)?\s*+=?\s*+\{([^{}]*)(\})?", _ANY_CASE),  # Molpro
    re.compile(r"^[ \t]*molecule\b[ \t]*+\w*+\s*+\{([^{}]*)(\})?", _ANY_CASE),  # Psi4
    re.compile(r"^[ \t]*\*[ \t]*(?:int|internal|gzmt|xyz)\b.*([^*]*)(\*)?", _ANY_CASE),  # ORCA
)
_COMMENT = re.compile(r"[!#].*")
_CHARGE = re.compile(r"[+-]?[0-9]{1,2} [1-9][0-9]?")
# Gaussian options that put further sections, some of which look like rows, after the geometry.
_SECTIONS = re.compile(r"connect|modred|addred|\bgen|read|extrabasis|output|chk", re.IGNORECASE)


class Statement(NamedTuple):
    """The fields of a line, or of a part of it between Molpro's semicolons."""

    line: int
    words: list[str]


@dataclass
class Sections:
    """An input file, sorted by how strictly each part is read."""

    geometry: list[Statement]
    """Rows, variables and units. All of it must be understood."""
    around: list[Statement] = field(default_factory=list)
    """The rest of a job, which matters only where it sets a variable or a unit."""
    radians: bool = False


def split_input(text: str, name: str) -> Sections:
    """Sort the text of the file `name` into sections."""
    bare = re.sub(r"^[ \t]*\*\*\*.*", "", _COMMENT.sub("", text), flags=re.MULTILINE)
    for pattern in _BLOCKS:
        if blocks := list(pattern.finditer(bare)):
            return _block(text, bare, blocks, name)
    return _gaussian_job(text.split("\n"), name) or Sections(_statements(bare, 1))


def is_charge(words: list[str]) -> bool:
    """Whether a statement gives the charge and multiplicity."""
    return _CHARGE.fullmatch(" ".join(words)) is not None


def _statements(text: str, first_line: int) -> list[Statement]:
    found = []
    for number, line in enumerate(text.split("\n"), first_line):
        if not line.strip():
            continue
        parts = line.split(";")
        # A spreadsheet's semicolons part fields, where Molpro's part whole rows.
        cells = all(len(fields("_ " + part)) <= 2 for part in parts)
        found += [
            Statement(number, words)
            for part in ([line] if cells else parts)
            if (words := fields(part))
        ]
    return found


def _block(text: str, bare: str, blocks: list[re.Match[str]], name: str) -> Sections:
    def line(offset: int) -> int:
        return bare.count("\n", 0, offset) + 1

    block = blocks[0]
    if len(blocks) > 1:
        raise InputError(
            f"{name}, line {line(blocks[1].end(1))}: a second geometry ends here. Keep one."
        )
    if block[2] is None:
        raise InputError(
            f"{name}, line {line(block.start(1))}: the geometry that starts here is never closed. "
            "End it with } (Molpro, Psi4) or * (ORCA)."
        )
    around = _statements(bare[: block.start()], 1) + _statements(
        bare[block.end() :], line(block.end())
    )
    for number, words in around:
        if words[0].lower() == "mass" and "=" in words:
            raise _masses_elsewhere(name, number)
    if block[2] == "*" and (bohrs := re.search(r"^[ \t]*![^#\n]*\bbohrs\b", text, _ANY_CASE)):
        around.append(Statement(text.count("\n", 0, bohrs.start()) + 1, ["bohr"]))
    return Sections(_statements(re.sub("[{}]", "", block[1]), line(block.start(1))), around)


def _gaussian_job(lines: list[str], name: str) -> Sections | None:
    """A job has a route, a title, and a charge and multiplicity above its geometry."""
    filled = [n for n, line in enumerate(lines) if line.strip() and line.strip()[0] not in "%!"]
    if not filled or not lines[filled[0]].lstrip().startswith("#"):
        return None
    bare = [_COMMENT.sub("", line) for line in lines]
    charge = next((n for n in filled if is_charge(fields(bare[n]))), None)
    # With no title between them, the first line is a comment above a bare Z-matrix.
    if charge is None or not any(line.strip() for line in bare[filled[0] : charge]):
        return None
    if any(line.strip() == "--" for line in bare[:charge]):  # the charge of a Psi4 fragment
        return None
    route = " ".join(line.strip() or "\n" for line in lines[filled[0] : charge]).split("\n")[0]
    if re.search("readiso", route, re.IGNORECASE):
        raise _masses_elsewhere(name, filled[0] + 1)

    start = next((n for n in range(charge + 1, len(bare)) if bare[n].strip()), len(bare))
    end = next((n for n in range(start, len(bare)) if "--link1--" in bare[n].lower()), len(bare))
    rows_end = end
    if _SECTIONS.search(route):
        rows_end = next((n for n in range(start, end) if not lines[n].strip()), end)
    sections = Sections(
        _statements("\n".join(bare[start:rows_end]), start + 1),
        _statements("\n".join(bare[rows_end:end]), rows_end + 1),
    )
    # What looks like a route may be a comment, and what looks like a title may set the unit.
    sections.around += _statements("\n".join(bare[:charge]), 1)
    if units := re.search(r"\bunits?\s*(?:=?\s*\(([^()]*)\)|=\s*(\S+))", route, re.IGNORECASE):
        options = fields(units[units.lastindex or 0].lower())
        sections.radians = any(option.startswith("rad") for option in options)
        if {"au", "bohr", "bohrs"} & set(options):
            sections.around.append(Statement(filled[0] + 1, ["bohr"]))
    return sections


def _masses_elsewhere(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: masses given apart from the geometry are not read. "
        "Remove this option and put isotopes in the rows, as in D, 13C or H@2.0141."
    )
