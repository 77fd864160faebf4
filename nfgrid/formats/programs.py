"""Find the geometry in an input of NWChem, GAMESS, CFOUR, MOPAC, Turbomole, Tinker or Molden."""

import logging
import re

from nfgrid.errors import InputError
from nfgrid.files.text import to_number
from nfgrid.formats.job_options import MULTIPLICITIES
from nfgrid.formats.row_syntax import Sections, Statement, fields, statements
from nfgrid.molecule.isotopes import is_element

_FLAGS = ("0", "1", "-1", "+1")
_BASIS_SETS = r"[spdfgl]|sto|n\d+|mini|midi|dh|sv|dzv|tzv|mc|bc|sbkjc|hw|\d+|[\d.]+\.\d*"


def program_sections(text: str, name: str) -> Sections | None:
    """The parts of the input, if it is one of these programs'."""
    lines = [re.sub("[!#].*", "", line) for line in text.split("\n")]
    for reader in (_turbomole, _gamess, _cfour, _nwchem, _molden, _tinker, _mopac):
        if sections := reader(lines, name):
            return sections
    return None


def _find(lines: list[str], pattern: str, start: int = 0) -> int | None:
    matches = re.compile(pattern, re.IGNORECASE).match
    return next((n for n in range(start, len(lines)) if matches(lines[n].strip())), None)


def _rows(lines: list[str], start: int, end: int | None) -> list[Statement]:
    return statements("\n".join(lines[start:end]), start + 1)


def _outside(lines: list[str], start: int, end: int | None) -> str:
    return "\n".join([*lines[:start], *[""] * len(lines[start:end]), *lines[end or len(lines) :]])


def _unit(bohr: object, line: int) -> list[Statement]:
    return [Statement(line + 1, ["bohr"])] if bohr else []


def _only_one(lines: list[str], pattern: str, after: int, name: str) -> None:
    if (second := _find(lines, pattern, after + 1)) is not None:
        raise InputError(f"{name}, line {second + 1}: a second geometry starts here. Keep one.")


def _faulty(name: str, row: Statement, layout: str) -> InputError:
    return InputError(
        f"{name}, line {row.line}: {' '.join(row.words)[:60]!r} is not a row '{layout}'. "
        "Complete it or remove it."
    )


def _turbomole(lines: list[str], name: str) -> Sections | None:
    if (start := _find(lines, r"\$coord\b")) is None:
        return None
    _only_one(lines, r"\$coord\b", start, name)
    if (cell := _find(lines, r"\$periodic\s+[1-3]|\$coord.*frac")) is not None:
        raise InputError(f"{name}, line {cell + 1}: this is a crystal. Give a single molecule.")
    end, rows = _find(lines, r"\$", start + 1), []
    for row in _rows(lines, start + 1, end):
        if len(row.words) < 4 or not re.fullmatch("[fxyz]*", "".join(row.words[4:])):
            raise _faulty(name, row, "x y z atom")
        rows.append(Statement(row.line, [row.words[3], *row.words[:3]]))
    in_bohr = "ang" not in lines[start].lower()
    return Sections(rows, _unit(in_bohr, start), rest=_outside(lines, start, end))


def _gamess(lines: list[str], name: str) -> Sections | None:
    if (start := _find(lines, r"\$data\b")) is None:
        return None
    _only_one(lines, r"\$data\b", start, name)
    end = _find(lines, r"\$end\b", start + 1)
    rest, body = _outside(lines, start, end), _rows(lines, start + 2, end)
    kind = re.search(r"\bcoord\s*=\s*(\w+)", rest.lower())
    style, group, rows = kind[1] if kind else "unique", body[:1], body[1:]
    if group and group[0].words[0].lower() != "c1" and style == "unique":
        raise InputError(
            f"{name}, line {group[0].line}: atoms are not generated from a point group. List them "
            "all, and write C1 here."
        )
    if style == "zmtmpc":
        rows = _from_mopac(rows, name)
    elif style != "zmt":
        atoms, rows = rows, []
        for row in atoms:
            charge = to_number(row.words[1]) if len(row.words) == 5 else None
            if charge is not None and charge.is_integer() and not row.words[0].isdecimal():
                label = row.words[0] if row.words[0].upper() in ("D", "T") else f"{charge:.0f}"
                rows.append(Statement(row.line, [label, *row.words[2:]]))
            elif len(row.words) > 4 or not re.fullmatch(_BASIS_SETS, row.words[0].lower()):
                raise _faulty(name, row, "NAME charge x y z")
    return Sections(rows, _unit(re.search(r"\bunits\s*=\s*bohr", rest.lower()), start), rest=rest)


def _cfour(lines: list[str], name: str) -> Sections | None:
    if (end := _find(lines, r"\*(cfour|aces2|craps)\b")) is None:
        return None
    title = _find(lines, "[^%]") or 0  # directives may stand above it
    title = 0 if not lines[0].strip() else title
    # A star marks a variable that CFOUR optimises.
    plain = [re.sub(r"(?<=\w)\*(?!\S)", "", line) for line in lines]
    rest = _outside(lines, 0, end)
    in_bohr = re.search(r"\bunits\s*=\s*(bohr|1)", rest.lower())
    return Sections(_rows(plain, title + 1, end), _unit(in_bohr, end), rest=rest)


def _nwchem(lines: list[str], name: str) -> Sections | None:
    opening = r"geometry(\s[^={]*)?$"
    if (start := _find(lines, opening)) is None or (end := _find(lines, "end$", start)) is None:
        return None
    _only_one(lines, opening, start, name)
    options = lines[start].lower().split()
    if {"nm", "pm", "nanometers", "picometers"} & set(options):
        raise InputError(f"{name}, line {start + 1}: give the lengths in angstrom or au.")
    if _find(lines[:end], r"z-?m(at|atrix|t)$", start) is not None:
        end = _find(lines, "end$", end + 1) or end
    rows = [r for r in _rows(lines, start + 1, end) if not re.match("z-?m[at]", r.words[0].lower())]
    for line, words in rows:
        if words[0].lower() == "symmetry" and "c1" not in map(str.lower, words):
            logging.getLogger("nfgrid").warning(
                f"{name}, line {line}: atoms are not generated from a point group. Make sure that "
                "all are listed, and remove this line."
            )
    in_bohr = {"au", "a.u.", "atomic", "bohr"} & set(options)
    sections = Sections(rows, _unit(in_bohr, start), rest=_outside(lines, start, end))
    if (scf := _find(lines, "scf$")) is not None:
        for line, words in _rows(lines, scf, _find(lines, "end$", scf)):
            if words[0].lower() in MULTIPLICITIES:
                sections.multiplicities.append((line, MULTIPLICITIES.index(words[0].lower()) + 1))
    return sections


def _molden(lines: list[str], name: str) -> Sections | None:
    if (start := _find(lines, r"\[atoms\]")) is None:
        return None
    rows = _rows(lines, start + 1, _find(lines, r"\[", start + 1))
    for row in rows:
        if len(row.words) != 6:
            raise _faulty(name, row, "ATOM number charge x y z")
    atoms = [Statement(line, [words[0], *words[3:]]) for line, words in rows]
    return Sections(atoms, _unit("ang" not in lines[start].lower(), start))


def _tinker(lines: list[str], name: str) -> Sections | None:
    def is_row(words: list[str], number: int) -> bool:
        numbers = all(to_number(word) is not None for word in words[2:])
        return len(words) > 5 and words[0] == str(number) and words[1][0].isalpha() and numbers

    head, *rows = _rows(lines, 0, None) or [Statement(1, [""])]
    if not (rows and head.words[0].isdecimal() and is_row(rows[0].words, 1)):
        return None
    atoms = []
    for number, row in enumerate(rows, 1):
        if not is_row(row.words, number):
            raise _faulty(name, row, f"{number} NAME x y z type bonds")
        # A force field's names, such as HO and CA, start with their element.
        label = row.words[1].rstrip("+-*")
        whole = (is_element(label) and label.istitle()) or label in ("CL", "BR", "SI", "AR", "NE")
        atoms.append(Statement(row.line, [label if whole else row.words[1][0], *row.words[2:5]]))
    if head.words[0] != str(len(atoms)):
        raise InputError(
            f"{name}, line {head.line}: the file announces {head.words[0][:9]} atoms, but "
            f"{len(atoms)} follow. Correct the count."
        )
    return Sections(atoms)


def _mopac(lines: list[str], name: str) -> Sections | None:
    def has_flags(words: list[str]) -> bool:
        return len(words) in (7, 8, 9, 10, 11) and all(w in _FLAGS for w in words[2:7:2])

    kept = [n for n, line in enumerate(lines) if not line.startswith("*")]
    keywords = 1 + sum(bool(re.search(r"(^|\s)\+(\s|$)", lines[n])) for n in kept[:2])
    if len(kept) < keywords + 4:
        return None
    start, head = kept[keywords + 2], " ".join(lines[n] for n in kept[:keywords]).lower()
    end = _find(lines, "$", start)
    rows = [row for row in _rows(lines, start, end) if not row.words[0].startswith("*")]
    method = re.search(r"\b(pm[367]|am1|rm1|mndod?)\b", head)
    flagged = rows and all(has_flags(row.words) for row in rows[-1:]) and "." in lines[start]
    if not (name.lower().endswith((".mop", ".mopac")) or (method and flagged)):
        return None
    sections = Sections(_from_mopac(rows, name), rest="\n" * kept[0] + head)
    for number, word in enumerate(MULTIPLICITIES, 1):
        sections.multiplicities += [(kept[0] + 1, number)] * (word in fields(head))
    if end is not None and "symmetry" not in head:
        for row in _rows(lines, end, None)[:1]:
            raise InputError(
                f"{name}, line {row.line}: the geometry ends at the empty line above. Remove that "
                "line, or all that follows it."
            )
    return sections


def _from_mopac(rows: list[Statement], name: str) -> list[Statement]:
    """Each value has a flag for optimisation, and an internal row ends with its references."""
    internal = any((len(w) > 8 and w[7] != "0") or len(w) in (1, 3, 5) for _, w in rows)
    found = []
    for index, row in enumerate(rows):
        label, *values = row.words
        label = re.sub(r"\(.*\)$", "", re.sub(r"^([A-Za-z]+)(\d+(\.\d*)?)$", r"\1@iso:\2", label))
        if internal:
            numbers = [*values[:6:2], "0", "0", "0"][:3]
            usual = [[], ["1"], ["2", "1"], []][min(index, 3)]
            given = values[6:9] if values[6:7] not in ([], ["0"]) else usual
            values = [*given, "0", "0", "0"][:3] + numbers
        elif len(values) in (6, 7, 9) and all(flag in _FLAGS for flag in values[1:6:2]):
            values = values[:6:2]
        elif len(values) != 3:
            raise _faulty(name, row, "ATOM x flag y flag z flag")
        found.append(Statement(row.line, [label, *values]))
    return found
