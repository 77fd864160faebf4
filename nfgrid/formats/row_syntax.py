"""The fields of a line in a structure file, and the atom that its label stands for."""

import re

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import Atom, element_symbol, is_element, parse_atom

_DUMMIES = {"x", "xx", "q", "da", "-1"}
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([ed][+-]?[0-9]+)?", re.IGNORECASE)
_OPTIONS = re.compile(r"(?<=\w) ?\(([^()=]*=[^()]*)\)")
_LABEL = re.compile(
    r"(?:(?P<number>-?\d{1,3})|(?P<before>\d{1,3})?(?P<name>[a-z]+)(?:-(?P<after>\d{1,3}))?"
    r"(?:[\d_'-][\w'.+-]*|\(\d+\))?)(?:@(?P<mass>.*))?",
    re.IGNORECASE | re.ASCII,
)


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
