"""A measured spectrum, from a text file of two columns."""

import re
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.files.text import read_text, to_number, without_comment

_LAYOUTS = (r"\s*[;\t|]\s*", r"\s*,\s+", r"\s+", r"\s*,\s*")
"""What may part the columns. Commas come last, because they may be decimal marks."""
_COMMENT = re.compile(r"(!|%|//).*")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a", re.IGNORECASE)
_OTHER = re.compile(r"wavelength|transmi|\b(nm|[µμu]m|microns?|[MGT]Hz)\b", re.IGNORECASE)
_COLUMNS = re.compile(r"\W*wave\W?n.*\W(abs|intens|cross)", re.IGNORECASE)
_SWAPPED = re.compile(r"\W*(abs|intens|cross)\w*\W.*wave\W?n", re.IGNORECASE)


def _pair(line: str, layout: str) -> list[float] | None:
    cells = [cell.strip(" \"'") for cell in re.split(layout, line)]
    while len(cells) > 2 and not any(map(str.isdigit, cells[-1])):  # empty, or a remark
        cells.pop()
    numbers = [to_number(cell, decimal_comma=True) for cell in cells]
    return None if len(numbers) != 2 or None in numbers else numbers  # type: ignore[return-value]


def _require_heading(line: str, where: str, headed: bool) -> None:
    """Refuses a faulty row before the first sound one, and columns that hold something else."""
    first, *rest = (cell.strip("\"'") for cell in re.split(r"[\s,;|]+", line))
    numeric = bool(rest) and to_number(rest[-1]) is not None
    if to_number(first) is not None or _MISSING.fullmatch(first) or first.startswith("#"):
        raise _not_a_row(line, where)
    if numeric and (headed or not any(map(str.isalpha, line))):
        raise _not_a_row(line, where)
    if len(line.split()) < 7 and _OTHER.search(line):
        raise InputError(
            f"{where}: the columns are headed {line[:60]!r}. Give the wavenumber in cm⁻¹ first, "
            "and then an absorbance, which is −log(transmittance)."
        )


def _not_a_row(line: str, where: str) -> InputError:
    return InputError(
        f"{where}: {line[:60]!r} is not two numbers. Keep only the wavenumber in cm⁻¹ and the "
        "absorption, with no separator of thousands."
    )


def read_measured(path: str | Path) -> tuple[np.ndarray, np.ndarray]:
    """Ascending wavenumbers in cm⁻¹, and the absorption. Headings and comments are skipped."""
    text, rows = read_text(path, "measured spectrum"), []
    headed = swapped = False
    for number, written in enumerate(text.split("\n"), 1):
        line, where = _COMMENT.sub("", without_comment(written)).strip(), f"{path}, line {number}"
        if not line.strip(",;|\t \"'`"):
            continue
        if pair := next(filter(None, (_pair(line, layout) for layout in _LAYOUTS)), None):
            rows.append(pair[::-1] if swapped else pair)
        elif rows:
            raise _not_a_row(line, where)
        else:
            _require_heading(line, where, headed)
            swapped |= len(line.split()) < 7 and bool(_SWAPPED.match(line))
            headed = swapped or bool(_COLUMNS.match(line))
    wavenumber, absorption = np.array(sorted(rows)).reshape(-1, 2).T
    if len(rows) < 2 or not 0 <= wavenumber[0] < wavenumber[-1]:
        raise InputError(
            f"{path} holds no spectrum. It needs two columns: wavenumbers in cm⁻¹, which are not "
            "negative and not all the same, and then the absorption."
        )
    return wavenumber, absorption
