"""Reads and rewrites labels in normal modes, such as "HNC ν1+3ν2^1"."""

import re

_TERM = re.compile(r"(\d*)ν(\d+)(?:\^\d+)?")
_BEND = 2
"""The number of a straight triatomic's bend."""


def quanta_of(label: str) -> dict[int, int] | None:
    """The quanta in each excited mode, or None if the label names no normal modes."""
    last = label.rpartition(" ")[2].partition("(")[0]
    terms = [_TERM.fullmatch(term) for term in last.split("+") if last != "0"]
    if not all(terms) or re.search(r"(^| )\d+\*? \d+\*? \d+$", label):
        return None
    return {int(term[2]): int(term[1] or 1) for term in terms if term}


def with_bend(label: str, count: int, ell: int) -> str:
    """A straight triatomic's label with this many quanta of bending, and this ℓ."""
    if (quanta := quanta_of(label)) is None:
        return label
    terms = [
        f"{n if n > 1 else ''}ν{mode}" + f"^{ell}" * (mode == _BEND)
        for mode, n in sorted((quanta | {_BEND: count}).items())
        if n
    ]
    return "".join(label.rpartition(" ")[:2]) + ("+".join(terms) or "0")


def with_more_bend(label: str, more: int, ell: int) -> str:
    return with_bend(label, (quanta_of(label) or {}).get(_BEND, 0) + more, ell)
