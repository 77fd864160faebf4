"""Mulliken's names for groups and their representations, read from the characters.

An element without the inversion turns a rigid molecule, and one with it reflects it too. The same
rules name the groups of floppy molecules, such as D₃ₕ for inverting ammonia.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from nfgrid.symmetry.permutations import Element, generated

_LETTERS = "AEFGHIJK"


def _mirror(elements: Sequence[Element]) -> Element | None:
    """σₕ, where it makes primes: a reflection that commutes with all, across an odd axis."""
    if max(e.period for e in elements if not e.inverts) % 2 == 0:
        return None
    mirrors = (e for e in elements if e.inverts and e.period == 2)
    return next((m for m in mirrors if all(m.after(e) == e.after(m) for e in elements)), None)


def _axes(core: Sequence[Element], centre: Element | None) -> list[Element]:
    """The principal rotation, and then the other elements in the order that fixes subscripts."""

    def in_plane(element: Element) -> bool:
        """Whether it is the plane of a flat molecule or the normal to it, which come last."""
        return not element.moved or (centre is not None and element.order == centre.order)

    ranked = sorted(core, key=lambda e: (-e.period, e.inverts, in_plane(e), e.moved))
    powers = generated(ranked[:1], len(ranked[0].order))
    return [ranked[0], *(e for e in ranked if e not in powers)]


def representation_names(
    elements: Sequence[Element], characters: np.ndarray, centre: Element | None, straight: bool
) -> list[tuple[tuple[object, ...], str]]:
    """For each row of `characters`, its place in the usual order of a table, and its name."""
    columns = dict(zip(elements, characters.T, strict=True))
    factor = centre or _mirror(elements)
    odd = columns[factor] < 0 if factor else np.zeros(len(characters), bool)
    if straight:
        minus = columns[Element(elements[0].order, True)] < 0
        parity = [("_u" if u else "_g") if centre else "" for u in odd]
        return [
            ((m, p), f"Sigma{p}{'-' if m else '+'}") for m, p in zip(minus, parity, strict=True)
        ]
    core = [e for e in elements if not (factor and e.inverts)]
    axes, sizes = _axes(core, centre), characters[:, 0].round().astype(int)
    main, single = columns[axes[0]], sizes.max() < 3
    if len(core) == 4 and axes[0].period == 2 and not any(e.inverts for e in core):  # D₂
        main = np.min([columns[axis] for axis in axes], axis=0)
    letters = [
        "B" if size == 1 and single and x < 0 else _LETTERS[min(size, len(_LETTERS)) - 1]
        for size, x in zip(sizes, main, strict=True)
    ]
    keys = [tuple(-columns[axis][row].round(6) for axis in axes) for row in range(len(sizes))]
    names: list[tuple[tuple[object, ...], str]] = []
    for letter, key, size, sign in zip(letters, keys, sizes, odd, strict=True):
        alike = sorted({k for other, k in zip(letters, keys, strict=True) if other == letter})
        number = str(alike.index(key) + 1) * (len(alike) > 1)
        suffix = "gu"[int(sign)] if centre else "'" * (1 + int(sign)) if factor else ""
        names.append(((sign, size, letter, key), letter + number + suffix))
    return names


def group_name(elements: Sequence[Element], centre: Element | None, straight: bool) -> str:
    """Schoenflies's symbol, or G and the number of elements if no point group is like it."""
    if straight:
        return "Dinfh" if centre else "Cinfv"
    turns = [e for e in elements if not e.inverts]
    periods = Counter(e.period for e in turns)
    n, reflects = max(periods), len(turns) < len(elements)
    if periods[3] > 2:
        cubic = {(12, 3, 8): "T", (24, 9, 8): "O", (60, 15, 20): "I"}
        if (name := cubic.get((len(turns), periods[2], periods[3]))) is not None:
            return name + ("h" if centre else "d" * reflects)
    flat = n % 2 == 0 if centre else _mirror(elements) is not None
    if len(turns) == n:
        if not reflects or n == 1:
            return ("Ci" if centre else "Cs") if reflects else f"C{n}"
        if flat:
            return f"C{n}h"
        return f"S{2 * n}" if any(e.period == 2 * n for e in elements) else f"C{n}v"
    if len(turns) == 2 * n and periods[2] >= n:
        return f"D{n}" + ("h" if flat else "d" * reflects)
    return f"G{len(elements)}"
