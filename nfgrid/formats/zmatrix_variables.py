"""The variables and units that a Z-matrix file declares, and the values of its fields."""

import math
import re
from typing import NamedTuple

from nfgrid.errors import InputError
from nfgrid.files.text import to_number
from nfgrid.units import BOHR

_LENGTHS = dict.fromkeys(["ang", "angs", "angstrom", "angstroms", "å", "ångström"], 1.0)
_LENGTHS |= dict.fromkeys(["bohr", "bohrs", "au", "a.u."], BOHR)
_ANGLES = dict.fromkeys(["deg", "degree", "degrees", "°"], math.pi / 180)
_ANGLES |= dict.fromkeys(["rad", "radian", "radians"], 1.0)
_NAME = re.compile(r"[^\W\d][\w']*")
_USE = re.compile(rf"([+-]?)({_NAME.pattern})(?:([*/])(.+))?")
# What may follow a value: Gaussian's flags for frozen, active and scanned variables.
_FLAGS = re.compile(r"f|a|(s )?[0-9]+ [+-]?[0-9]*\.[0-9]*")


class _Definition(NamedTuple):
    value: float
    unit: str
    constant: bool


class Variables:
    """What a file has declared so far. Names match in any letter case, unless two differ by it."""

    def __init__(self, radians: bool) -> None:
        self.length: float | None = None
        self._angle = 1.0 if radians else math.pi / 180
        self._constant = False
        self._values: dict[str, dict[_Definition, int]] = {}
        self._used: set[str] = set()

    def declare(self, words: list[str], line: int) -> bool:
        """Take in a heading, a unit or assignments. False if the statement is none of them."""
        lower = [word.lower().rstrip(":") for word in words if word not in ("=", ":")]
        if lower in (["variables"], ["constants"]):
            self._constant = lower == ["constants"]
            return True
        if lower[:1] in (["unit"], ["units"]):
            lower = lower[1:]
        if len(lower) == 1 and lower[0] in _LENGTHS and (lower[0] != "au" or len(words) > 1):
            if self.length not in (None, _LENGTHS[lower[0]]):
                raise InputError("the file gives both ångström and bohr as its unit. Keep one.")
            self.length = _LENGTHS[lower[0]]
            return True
        starts = [0] + [n - 1 for n, word in enumerate(words) if word == "=" and n > 1]
        parts = [words[a:b] for a, b in zip(starts, [*starts[1:], len(words)], strict=True)]
        return all(self._assign(part, line) for part in parts)

    def _assign(self, words: list[str], line: int) -> bool:
        explicit = words[1:2] == ["="]
        if len(words) < 2 + explicit or not _NAME.fullmatch(words[0]):
            return False
        value = to_number(words[1 + explicit].removesuffix("°"))
        rest = [word.lower() for word in words[2 + explicit :]]
        unit = rest.pop(0) if rest and (rest[0] in _LENGTHS or rest[0] in _ANGLES) else ""
        flags = " ".join(rest)
        # Without "=", a flag could as well be the variable in a row such as "H 1 a".
        if value is None or (
            flags and not (_FLAGS.fullmatch(flags) and (explicit or "." in words[1]))
        ):
            return False
        definition = _Definition(value, unit, self._constant or flags == "f")
        self._values.setdefault(words[0], {})[definition] = line
        return True

    def evaluate(self, text: str, is_length: bool) -> tuple[float, str, bool]:
        """A field's value in Å or radians, its variable's name, and whether that is constant."""
        default = (self.length or 1.0) if is_length else self._angle
        number = to_number(text if is_length else text.removesuffix("°"))
        if number is not None:
            return number * default, "", False
        use = _USE.fullmatch(text)
        factor = to_number(use[4] or "1") if use else None
        if use is None or not factor:
            raise InputError(
                f"{text[:40]!r} is neither a number nor a variable. "
                "Write a value as 1.25, r, -d or a/2."
            )
        name = use[2]
        value, unit, constant = self._definition(name)
        units = _LENGTHS if is_length else _ANGLES
        if unit and unit not in units:
            kind = "a distance" if is_length else "an angle"
            raise InputError(
                f"{name!r} is in {unit}, but is used as {kind}. Check the row's order."
            )
        value = value / factor if use[3] == "/" else value * factor
        return (-value if use[1] == "-" else value) * units.get(unit, default), name, constant

    def unused(self, first: int, last: int) -> list[tuple[int, str]]:
        """The line and name of each variable on the lines `first` to `last` that no row uses."""
        idle = [name for name in self._values if name.lower() not in self._used]
        lines = [(min(self._values[name].values()), name) for name in idle]
        return [(line, name) for line, name in lines if first <= line <= last][:5]

    def _definition(self, name: str) -> _Definition:
        self._used.add(name.lower())
        names = (
            [name]
            if name in self._values
            else [n for n in self._values if n.lower() == name.lower()]
        )
        found = {value: line for n in names for value, line in self._values[n].items()}
        if not found:
            raise InputError(
                f"the variable {name!r} has no value. Add a line '{name} = NUMBER' below the rows."
            )
        if len(found) > 1:
            lines = " and ".join(map(str, sorted(found.values())[:2]))
            raise InputError(
                f"the variable {name!r} has different values on lines {lines}. Keep one."
            )
        return next(iter(found))
