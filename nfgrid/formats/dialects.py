"""Find the geometry and its variables in a Gaussian, Molpro, Psi4, ORCA or Q-Chem input."""

import re

from nfgrid.errors import InputError
from nfgrid.files.text import to_number
from nfgrid.formats.job_options import Mass
from nfgrid.formats.programs import program_sections
from nfgrid.formats.row_syntax import Sections, Statement, fields, statements

_ANY_CASE = re.IGNORECASE | re.MULTILINE
_BLOCKS = (
    re.compile(r"\bgeom(?:etry)?\s*+=?\s*+\{([^{}]*)(\})?", _ANY_CASE),  # Molpro
    re.compile(r"^[ \t]*molecule\b[ \t]*+\w*+\s*+\{([^{}]*)(\})?", _ANY_CASE),  # Psi4
    re.compile(r"^[ \t]*\*[ \t]*(?:int|internal|gzmt|xyz)\b.*([^*]*)(\*)?", _ANY_CASE),  # ORCA
    re.compile(r"^[ \t]*\$molecule\b([^$]*)(\$end|\Z)?", _ANY_CASE),  # Q-Chem
)
_COMMENT = re.compile(r"[!#].*")
_CHARGE = re.compile(r"[+-]?[0-9]{1,2} [1-9][0-9]?")
_OPTION = re.compile(r"\s*(charge|mult|multiplicity|spin|mass|masses|isotopes?)\b.*\d", re.I)
# Gaussian options that put further sections, some of which look like rows, after the geometry.
_SECTIONS = re.compile(r"connect|modred|addred|\bgen|read|extrabasis|output|chk", re.IGNORECASE)


def split_input(text: str, name: str) -> Sections:
    """Sort the text of the file `name` into sections."""
    bare = re.sub(r"^[ \t]*\*\*\*.*", "", _COMMENT.sub("", text), flags=re.MULTILINE)
    for pattern in _BLOCKS:
        if blocks := list(pattern.finditer(bare)):
            return _block(text, bare, blocks, name)
    if job := program_sections(text, name) or _gaussian_job(text.split("\n")):
        return job
    lines = bare.split("\n")
    rest = [line if _OPTION.match(line) else "" for line in lines]
    rows = ["" if option else line for line, option in zip(lines, rest, strict=True)]
    return Sections(statements("\n".join(rows), 1), rest="\n".join(rest))


def is_charge(words: list[str]) -> bool:
    """Whether a statement gives the charge and multiplicity."""
    return _CHARGE.fullmatch(" ".join(words)) is not None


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
    around = statements(bare[: block.start()], 1) + statements(
        bare[block.end() :], line(block.end())
    )
    if block[2] == "*" and (bohrs := re.search(r"^[ \t]*![^#\n]*\bbohrs\b", text, _ANY_CASE)):
        around.append(Statement(text.count("\n", 0, bohrs.start()) + 1, ["bohr"]))
    rest = bare[: block.start()] + "\n" * block[0].count("\n") + bare[block.end() :]
    rest = re.sub(r"\$comment[^$]*", lambda m: "\n" * m[0].count("\n"), rest, flags=_ANY_CASE)
    if re.search(r"\binput_bohr[ \t=]+(true|1)", rest, _ANY_CASE):
        around.append(Statement(line(block.start()), ["bohr"]))
    rows = statements(re.sub("[{}]", "", block[1]), line(block.start(1)))
    if len(rows) > 2 and len(rows[0].words) == 1 and rows[0].words[0].isdecimal():  # Molpro's XYZ
        below = [row for row in rows if row.line > rows[0].line + 1]
        rows = (
            below
            if below and [str(len(below))] == rows[0].words and len(below[0].words) == 4
            else rows
        )
    sections = Sections(rows, around, rest=rest)
    if block[2] == "*" and is_charge(header := fields(block[0].split("\n")[0])[-2:]):
        sections.charges.append((line(block.start(1)), int(header[0])))
        sections.multiplicities.append((line(block.start(1)), int(header[1])))
    return sections


def _gaussian_job(lines: list[str]) -> Sections | None:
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

    start = next((n for n in range(charge + 1, len(bare)) if bare[n].strip()), len(bare))
    end = next((n for n in range(start, len(bare)) if "--link1--" in bare[n].lower()), len(bare))
    masses: list[Mass] = []
    if isotopes := re.search("readiso", route, re.IGNORECASE):
        end, masses = _read_isotopes(bare, start, end)
    rows_end = end
    if _SECTIONS.search(re.sub("readiso", "", route, flags=re.IGNORECASE)):
        rows_end = next((n for n in range(start, end) if not lines[n].strip()), end)
    sections = Sections(
        statements("\n".join(bare[start:rows_end]), start + 1),
        statements("\n".join(bare[rows_end:end]), rows_end + 1),
    )
    sections.masses, sections.rest = (
        masses,
        "\n" * filled[0] + "readiso" * bool(isotopes and not masses),
    )
    sections.charges.append((charge + 1, int(fields(bare[charge])[0])))
    sections.multiplicities.append((charge + 1, int(fields(bare[charge])[1])))
    # What looks like a route may be a comment, and what looks like a title may set the unit.
    sections.around += statements("\n".join(bare[:charge]), 1)
    if units := re.search(r"\bunits?\s*(?:=?\s*\(([^()]*)\)|=\s*(\S+))", route, re.IGNORECASE):
        options = fields(units[units.lastindex or 0].lower())
        sections.radians = any(option.startswith("rad") for option in options)
        if {"au", "bohr", "bohrs"} & set(options):
            sections.around.append(Statement(filled[0] + 1, ["bohr"]))
    return sections


def _read_isotopes(bare: list[str], start: int, end: int) -> tuple[int, list[Mass]]:
    """Where the temperature and pressure of ReadIsotopes stand, and the isotopes below them."""
    rows = [(n, fields(bare[n])) for n in range(start, end) if bare[n].strip()]
    masses: list[tuple[int, str]] = []
    while rows and len(rows[-1][1]) == 1 and to_number(rows[-1][1][0]) is not None:
        line, (word,) = rows.pop()
        masses.insert(0, (line + 1, word))
    if not (masses and rows and all(to_number(word) is not None for word in rows[-1][1])):
        return end, []
    return rows[-1][0], [Mass(line, k, f"iso:{word}") for k, (line, word) in enumerate(masses, 1)]
