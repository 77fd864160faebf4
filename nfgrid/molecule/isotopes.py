"""Atoms and their masses, from the ways that chemists write them."""

import logging
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import periodictable

from nfgrid.errors import InputError
from nfgrid.files.shipped import DATA
from nfgrid.files.text import to_number

_ELECTRON = 5.48579909065e-4  # u
_ELEMENTS = {element.symbol: element for element in periodictable.elements if element.number}
_HYDROGENS = {"D": 2, "T": 3}
_ATOM = re.compile(
    r"(?P<before>\d{1,3})?-?(?P<name>[a-z]+)-?(?P<after>\d{1,3})?"
    r"(?:@(?P<mass>.*)|\(iso(?:tope)?=(?P<iso>.*)\))?",
    re.IGNORECASE | re.ASCII,
)
_FORMS = 'Write an element or an isotope, as in "H", "D", "13C" or "H@2.0141".'


@dataclass(frozen=True)
class Atom:
    """An element's symbol, a mass in u, and a label such as "H", "D", "13C" or "H@2.0141".

    Every spelling of one isotope gives an equal Atom, and `parse_atom(label)` gives it again.
    """

    element: str
    mass: float
    label: str


def parse_atom(text: str) -> Atom:
    """An element (its most abundant isotope), or "D", "13C", "C13", "C(Iso=13)" or "H@2.0141"."""
    plain = re.sub(r"\s*([@(=)])\s*", r"\1", unicodedata.normalize("NFKC", text).strip())
    match = _ATOM.fullmatch(plain)
    if match is None:
        raise InputError(f"{text!r} is not an atom. {_FORMS}")
    name = match["name"].capitalize()
    element = _ELEMENTS.get("H" if name in _HYDROGENS else name)
    if element is None:
        raise InputError(f"There is no element {match['name']!r}. {_FORMS}")

    iso, mass = match["iso"], match["mass"]
    numbers = {int(n) for n in (match["before"], match["after"], _HYDROGENS.get(name)) if n}
    if iso is not None and re.fullmatch(r"[0-9]{1,3}", iso):
        numbers.add(int(iso))
    elif iso is not None:
        mass = iso  # Gaussian takes a real number here for the mass itself
    if len(numbers) > 1:
        raise InputError(f"{text!r} names two different isotopes. Keep one.")
    if mass is not None:
        return _with_mass(element, mass, text)
    return _isotope(element, numbers.pop() if numbers else _commonest(element))


def atom_of_mass(symbol: str, mass: float) -> Atom:
    """The isotope that a program's output means. The element's average stands for the commonest."""
    element = _ELEMENTS[symbol]
    for number in element.isotopes:
        if abs(element[number].mass - mass) < 1e-4:
            return _isotope(element, number)
    return parse_atom(symbol if abs(element.mass - mass) < 0.01 else f"{symbol}@{mass!r}")


def is_mass_of(atom: Atom, mass: float) -> bool:
    """Whether a number could be the mass in u of one of the element's longer-lived isotopes."""
    numbers = [number for element, number in _spins() if element == atom.element]
    return min(numbers, default=0) - 0.1 < mass < max(numbers, default=0) + 0.1


def atomic_number(atom: Atom) -> int:
    return _ELEMENTS[atom.element].number


def is_element(name: str) -> bool:
    """Whether `name` is, in any letter case, an element's symbol, D or T."""
    return name.capitalize() in _ELEMENTS or name.capitalize() in _HYDROGENS


def element_symbol(number: int) -> str:
    """The symbol for an atomic number."""
    if not 1 <= number <= len(_ELEMENTS):
        raise InputError(f"There is no element with atomic number {number}. Write its symbol.")
    return periodictable.elements[number].symbol


def covalent_radius(atom: Atom) -> float:
    """The single-bond radius in Å, or 1.5 for the heaviest elements, which have none measured."""
    return _ELEMENTS[atom.element].covalent_radius or 1.5


def nuclear_spin(atom: Atom) -> float | None:
    """The spin I of the nucleus, or None if it is short-lived or its mass is no isotope's."""
    number = round(atom.mass)
    return _spins().get((atom.element, number)) if abs(atom.mass - number) < 0.2 else None


@cache
def _spins() -> dict[tuple[str, int], float]:
    rows = (row.split(",") for row in (DATA / "nuclear_spins.csv").read_text().split()[1:])
    return {(element, int(number)): float(Fraction(spin)) for element, number, spin in rows}


def _commonest(element: Any) -> int:
    number = max(element.isotopes, key=lambda n: element[n].abundance)
    # An element with no natural abundances has its longest-lived isotope's number as its mass.
    return number if element[number].abundance else round(element.mass)


def _isotope(element: Any, number: int) -> Atom:
    symbol, known = element.symbol, element.isotopes
    if number not in known:
        raise InputError(
            f"There is no isotope {number}{symbol}: the mass numbers of {symbol} run from "
            f"{known[0]} to {known[-1]}. Write {symbol} for the most abundant isotope, or "
            f"{symbol}@MASS for any mass in u."
        )
    label = symbol if number == _commonest(element) else f"{number}{symbol}"
    return Atom(symbol, float(element[number].mass), {"2H": "D", "3H": "T"}.get(label, label))


def _with_mass(element: Any, written: str, text: str) -> Atom:
    mass = to_number(written)
    if mass is None or mass <= 0:
        raise InputError(f'The mass in {text!r} must be a positive number in u, as in "H@2.0141".')
    nearest = min((element[n] for n in element.isotopes), key=lambda i: abs(i.mass - mass))
    # Nuclear masses, which are lighter by the electrons, are in common use.
    if abs(nearest.mass - mass) > 0.01 + element.number * _ELECTRON:
        logging.getLogger("nfgrid").warning(
            f"The mass of {text.strip()} is far from any isotope of {element.symbol}: the nearest "
            f"is {nearest.isotope}{element.symbol}, {nearest.mass:.6f} u. It is used as given. "
            "Masses are in u (daltons), not in electron masses or kg."
        )
    return Atom(element.symbol, mass, f"{element.symbol}@{mass!r}")
