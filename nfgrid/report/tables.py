"""Tables as CSV files and as text for a terminal."""

import csv
import io
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.host.progress import printable

Columns = Mapping[str, Sequence[Any] | np.ndarray]

LEVEL_COLUMNS = (
    *("state", "energy", "excitation", "error", "label", "weight", "unique"),
    *("runner_up", "runner_up_weight", "symmetry", "well", "modes", "modes_weight"),
    "variational",
)


def cell(value: Any, decimals: int) -> str:
    """A number with fixed decimals, true or false, or text. NaN is an empty cell."""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:z.{decimals}f}"
    return str(value)


def inert(value: Any, decimals: int) -> str:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads."""
    text = cell(value, decimals)
    risky = isinstance(value, str) and text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text


@dataclass(frozen=True)
class _Digits:
    value: float
    digits: int

    def __str__(self) -> str:
        return "" if np.isnan(self.value) else f"{self.value:z.{self.digits}g}"


def significant(columns: Columns, names: Collection[str], digits: int) -> Columns:
    """The columns in `names`, which span many decades, keep digits in place of decimals."""
    return {
        name: [_Digits(value, digits) for value in values] if name in names else values
        for name, values in columns.items()
    }


def _small_errors_shown(columns: Columns, decimals: int) -> Columns:
    """An `error` too small for the decimals keeps two digits, so that it never reads as zero."""

    def shown(value: Any) -> Any:
        small = isinstance(value, float) and 0 < abs(value) < 10.0 ** (1 - decimals)
        return _Digits(value, 2) if small else value

    return {k: [*map(shown, values)] if k == "error" else values for k, values in columns.items()}


def csv_text(columns: Columns, decimals: int = 6) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(inert(name, 0) for name in columns)
    for row in zip(*_small_errors_shown(columns, decimals).values(), strict=True):
        writer.writerow(inert(value, decimals) for value in row)
    return buffer.getvalue()


def plain_text(columns: Columns, decimals: int = 6) -> str:
    """Aligned columns under their names."""
    cells = [
        [printable(text) for text in (name, *(cell(value, decimals) for value in values))]
        for name, values in _small_errors_shown(columns, decimals).items()
    ]
    aligned = [[text.rjust(max(map(len, column))) for text in column] for column in cells]
    return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))


def label_legend(levels: xr.Dataset) -> str:
    """Which motion each position of a label stands for."""
    if "motion" not in levels:
        return ""
    positions = "; ".join(f"({k}) {m}" for k, m in enumerate(levels["motion"].values, 1))
    text = f"A label counts the quanta of: {positions}."
    if legend := levels.get("modes", levels).attrs.get("legend"):
        text += f" The normal modes, with harmonic wavenumbers: {legend}."
    return text


def level_columns(levels: xr.Dataset) -> dict[str, np.ndarray]:
    """The columns of levels.csv."""
    return {name: levels[name].values for name in LEVEL_COLUMNS if name in levels.variables}


def convergence_columns(convergence: xr.Dataset) -> dict[str, np.ndarray]:
    """The columns of convergence.csv: a row for each level of each solve."""
    energy = convergence["energy"].transpose("solve", "state").values
    solve, state = np.nonzero(~np.isnan(energy))
    return {
        **{name: convergence[name].values[solve] for name in ("coordinates", "pmax", "size")},
        "state": convergence["state"].values[state],
        "energy": energy[solve, state],
        "excitation": energy[solve, state] - energy[solve, 0],
    }
