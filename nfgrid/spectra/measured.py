"""A measured spectrum, from a text file of two columns."""

import re
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.files.text import read_text, to_number

_LAYOUTS = (r"\s*[;\t|]\s*", r"\s*,\s+", r"\s+", r"\s*,\s*")
"""What may part the columns. Commas come last, because they may be decimal marks."""
_COMMENT = re.compile(r"(#|!|%|//).*")


def _pair(line: str, layout: str) -> list[float] | None:
    cells = [cell.strip(" \"'") for cell in re.split(layout, line)]
    while cells and not cells[-1]:
        cells.pop()
    numbers = [to_number(cell, decimal_comma=True) for cell in cells]
    return None if len(numbers) != 2 or None in numbers else numbers  # type: ignore[return-value]


def read_measured(path: str | Path) -> tuple[np.ndarray, np.ndarray]:
    """Ascending wavenumbers in cm⁻¹, and the absorption. Headings and comments are skipped."""
    text, rows, layout = read_text(path, "measured spectrum"), [], None
    for number, written in enumerate(text.split("\n"), 1):
        line = _COMMENT.sub("", written).strip()
        if not line.strip(",;|\t \"'"):
            continue
        layout = layout or next((x for x in _LAYOUTS if _pair(line, x)), None)
        if pair := layout and next(
            filter(None, (_pair(line, x) for x in (layout, *_LAYOUTS))), None
        ):
            rows.append(pair)
        elif rows or not re.search(r"[^\W\deEdD_]{2}|^\W*[^\W\d]", line):
            raise InputError(
                f"{path}, line {number}: {written.strip()[:60]!r} is not two numbers. Keep only "
                "the wavenumber in cm⁻¹ and the absorption, with no separator of thousands."
            )
    wavenumber, absorption = np.array(sorted(rows)).reshape(-1, 2).T
    if len(rows) < 2 or not 0 <= wavenumber[0] < wavenumber[-1]:
        raise InputError(
            f"{path} holds no spectrum. It needs two columns: wavenumbers in cm⁻¹, which are not "
            "negative and not all the same, and then the absorption."
        )
    return wavenumber, absorption
