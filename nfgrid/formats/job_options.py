"""The masses, charge and spin that a job sets outside its geometry, in any program's spelling."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from nfgrid.errors import InputError

_FLAGS = re.IGNORECASE | re.MULTILINE | re.ASCII
_REAL = r"(?:\d{1,9}(?:\.\d{0,20})?|\.\d{1,20})(?:[ed][+-]?\d{1,3})?(?![\w.])"
_WHOLE = r"[ \t]*+[=( \t]?[ \t]*+([+-]?\d{1,3})(?:\.0*)?(?![\w.])"
_PROSE = r"\"[^\"\n]*\"|'[^'\n]*'|^[ \t]*+(?:%\w*chk|%rwf|title|start|restart|\w+_dir)\b.*"
_HARMLESS = r"\.mass\(|^[ \t]*+mass(?:[ \t]*,[ \t]*(?:iso|print|init|reset))*[ \t]*;?[ \t]*$"
_ABOUT_MASS = r"(?<![a-z])(?:a?mass(?:es)?|isotopes?|isosub|readiso[a-z]*)(?![a-z0-9])"
MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet")


class Mass(NamedTuple):
    """`atoms` is a number from 1, a label or an element. `value` may follow "@" in a label."""

    line: int
    atoms: int | str
    value: str


@dataclass
class Options:
    """Each charge, multiplicity and number of electrons stands with its line. The first counts."""

    masses: list[Mass] = field(default_factory=list)
    charges: list[tuple[int, int]] = field(default_factory=list)
    multiplicities: list[tuple[int, int]] = field(default_factory=list)
    electrons: list[tuple[int, int]] = field(default_factory=list)


def agreed(values: list[tuple[int, int]], what: str, name: str) -> int | None:
    """The first value, with a warning if the job goes on to another."""
    for line, value in [pair for pair in values if pair[1] != values[0][1]][:1]:
        logging.getLogger("nfgrid").warning(
            f"{name}, line {line}: the {what} {value} is not used, because line {values[0][0]} "
            f"gives {values[0][1]}. Remove one of them."
        )
    return values[0][1] if values else None


def _listed(first: int, text: str, prefix: str = "") -> list[tuple[int | str, str]]:
    return [(n, prefix + value) for n, value in enumerate(re.findall(_REAL, text, _FLAGS), first)]


_MASSES: dict[str, Callable[[re.Match[str]], list[tuple[int | str, str]]]] = {
    # Psi4
    rf"^\w[\w.()]{{0,80}}\.set_mass\([ \t]*(\d{{1,3}})[ \t]*,[ \t]*({_REAL})[ \t]*\)": lambda m: [
        (int(m[1]) + 1, m[2])
    ],
    # GAMESS
    rf"\bamass(?:\((\d{{1,3}})\))?[ \t]*=((?:[\s,]*+{_REAL})+)": lambda m: _listed(
        int(m[1] or 1), m[2]
    ),
    # CFOUR
    rf"^%(isotopes|masses)((?:\s++{_REAL})+)": lambda m: _listed(
        1, m[2], "iso:" * (m[1].lower() == "isotopes")
    ),
    # NWChem
    rf"^[ \t]*+mass[ \t]+(\w{{1,9}})[ \t]+({_REAL})[ \t]*$": lambda m: [
        (int(m[1]) if m[1].isdecimal() else m[1], m[2])
    ],
    # Molpro
    rf"\bmass(?:, *(?:iso|print))?((?:[ \t,]++\w+ *= *{_REAL})+)[ \t]*(?=[;}}]|$)": (
        lambda m: re.findall(r"(\w+)\s*=\s*([^\s,]+)", m[1])
    ),
}


def read_options(rest: str, name: str) -> Options:
    """`rest` is a job with its geometry, titles and comments left blank, so its lines are kept."""
    options, rest = Options(), re.sub(f"{_PROSE}|{_HARMLESS}", "", rest, flags=_FLAGS)

    def found(pattern: str) -> Iterator[tuple[int, re.Match[str]]]:
        line, offset = 1, 0
        for match in re.finditer(pattern, rest, _FLAGS):
            line, offset = line + rest.count("\n", offset, match.start()), match.start()
            yield line, match

    for pattern, read in _MASSES.items():
        options.masses += [
            Mass(line, *one) for line, match in found(pattern) for one in read(match)
        ]
        rest = re.sub(pattern, lambda match: "\n" * match[0].count("\n"), rest, flags=_FLAGS)
    rest = re.sub(r"\$mass(?=\s*+\$end)", "", rest, flags=_FLAGS)
    for line, _ in found(_ABOUT_MASS):
        raise InputError(
            f"{name}, line {line}: masses given in this way are not read. Remove them here, and "
            'name the isotopes in the recipe, as in molecule.atoms = ["18O", "D", "H@2.0141"].'
        )

    def numbers(keys: str, plus: int = 0) -> list[tuple[int, int]]:
        return [(line, int(m[1]) + plus) for line, m in found(rf"(?<!\w)(?:{keys}){_WHOLE}")]

    options.charges = numbers("charge|icharg|chrg|set_molecular_charge")
    options.multiplicities = numbers("mult|multiplicity|set_multiplicity")
    options.multiplicities += numbers("spin|unpaired|nopen", plus=1)
    options.electrons = numbers("nelec")
    for line, card in found(r"\bwf[ \t]*,[ \t]*(\d{1,3})(?:,[ \t]*\d*,[ \t]*(\d{1,2}))?"):
        options.electrons.append((line, int(card[1])))
        options.multiplicities += [(line, int(card[2]) + 1)] if card[2] else []
    return options
