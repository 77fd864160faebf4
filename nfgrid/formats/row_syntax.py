"""The statements and fields of a structure file, and the atom that a label stands for."""

import logging
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from nfgrid.errors import InputError
from nfgrid.formats.job_options import Mass
from nfgrid.molecule.isotopes import Atom, element_symbol, is_element, is_mass_of, parse_atom

_DUMMIES = {"x", "xx", "q", "da", "-1"}
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([ed][+-]?[0-9]+)?", re.IGNORECASE)
_OPTIONS = re.compile(r"(?<=\w) ?\(([^()=]*=[^()]*)\)")
_LABEL = re.compile(
    r"(?:(?P<number>-?\d{1,3})|(?P<before>\d{1,3})?(?P<name>[a-z]+)(?:-(?P<after>\d{1,3}))?"
    r"(?:[\d_'-][\w'.+-]*|\(\d+\))?)(?:@(?P<mass>.*))?",
    re.IGNORECASE | re.ASCII,
)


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
    rest: str = ""
    """The job's text with the geometry and titles left blank, where masses and charge may stand."""
    masses: list[Mass] = field(default_factory=list)
    charges: list[tuple[int, int]] = field(default_factory=list)
    """Those that the program's own layout gives, each with its line."""
    multiplicities: list[tuple[int, int]] = field(default_factory=list)


def statements(text: str, first_line: int) -> list[Statement]:
    """The statements in a text that starts at `first_line` of its file."""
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


def fields(text: str) -> list[str]:
    """Split at spaces, semicolons and commas, except for decimal commas. "=" is a field."""
    if not text:
        return []
    text = _OPTIONS.sub(_isotope_option, text)
    text = re.sub(rf'"({_DECIMAL_COMMA.pattern})"', lambda m: m[1].replace(",", "."), text)
    words = re.sub('[;"]', " ", text).replace("=", " = ").split()
    if len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(w) for w in words if "," in w):
        return [word.replace(",", ".") for word in words]
    return " ".join(words).replace(",", " ").split()


def _isotope_option(match: re.Match[str]) -> str:
    """Keep only the isotope from Gaussian's options, as in C(Iso=13, Spin=1)."""
    isotope = re.search(r"\biso\w*\s*=\s*([^\s,]*)", match[1], re.IGNORECASE)
    return f"@iso:{isotope[1]}" if isotope else ""


def with_mass(words: list[str]) -> list[str]:
    """Move a closing "M = 2.0141" (ORCA) or "mass 2.0141" (NWChem) into the label."""
    for start, between in ((-3, ["="]), (-2, [])):
        closes = len(words) > -start and words[start].lower() in ("m", "mass")
        if closes and words[start:][1:-1] == between and words[-1] != "0":
            return [f"{words[0]}@{words[-1]}", *words[1:start]]
    return words


def warn_of_label(label: str, rows: int, where: str) -> None:
    """A label such as O18 in a small molecule was probably meant as an isotope."""
    match = re.fullmatch(r"([A-Za-z]+)([0-9]{1,3})", label)
    atom = labelled_atom(label) if match else None
    if not (match and atom and int(match[2]) > rows and is_mass_of(atom, int(match[2]))):
        return
    if abs(int(match[2]) - atom.mass) > 0.5:
        logging.getLogger("nfgrid").warning(
            f"{where}: {label} is read as a label, with a mass of {atom.mass:.6f} u. "
            f"For the isotope, write {match[2]}{atom.element}."
        )


def is_label(label: str) -> bool:
    """Whether `label` starts as an element or a dummy does."""
    match = _LABEL.fullmatch(label)
    if match is None:
        return False
    name = match["name"]
    return name is None or is_element(name) or name.lower() in _DUMMIES


def labelled_atom(label: str) -> Atom | None:
    """The atom, or None for a dummy. Digits after a symbol, as in C13, only number the atom."""
    match = _LABEL.fullmatch(label)
    if match is None:
        raise InputError(
            f"{label[:40]!r} is not an atom. Start the row with an element's symbol, as in "
            "C, H2, H_a, 13C or H@2.0141, or with X for a dummy."
        )
    name = match["name"] or match["number"]
    if name.lower() in _DUMMIES:
        return None
    if match["number"]:
        name = element_symbol(int(name))
    elif not is_element(name):
        raise InputError(
            f"there is no element {name[:40]!r}. Start the row with an element's symbol, and "
            "tell like atoms apart with digits or an underscore, as in H1 or H_a."
        )
    text, mass = f"{match['before'] or ''}{name}{match['after'] or ''}", match["mass"]
    if mass is None:
        return parse_atom(text)
    return parse_atom(f"{text}(Iso={mass[4:]})" if mass.startswith("iso:") else f"{text}@{mass}")
