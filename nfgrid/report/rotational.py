"""The tables of a rotating molecule: states.csv, bands.csv, lines.csv and the closing text."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.host.executor import Executor
from nfgrid.report.tables import Columns, csv_text, plain_text, significant
from nfgrid.workflow.rotation.line_list import COLUMNS, LineList

MOST_LINES = 1_000_000
"""In lines.csv."""
_LINE_ROW = "%d,%d,%.6f,%.6e,%.6e\n"
_ROWS_PER_TASK = 130_000
STATE_COLUMNS = (
    *("state", "J", "parity", "symmetry", "energy", "excitation", "error", "degeneracy"),
    *("label", "lifetime"),
)


def _columns(dataset: xr.Dataset, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    return {name: dataset[name].values for name in names if name in dataset.variables}


def state_columns(states: xr.Dataset) -> Columns:
    return _columns(states, STATE_COLUMNS)


def band_columns(bands: xr.Dataset) -> Columns:
    return _columns(bands, ("label", "wavenumber", "intensity", "A", "B", "C"))


def _line_rows(table: np.ndarray) -> str:
    return (_LINE_ROW * len(table)) % tuple(table.ravel().tolist())


def write_tables(
    folder: Any, groups: Mapping[str, xr.Dataset], results: Path, executor: Executor
) -> None:
    """`folder` has `write_text`, and `results` is the finished store."""
    states, bands = state_columns(groups["states"]), band_columns(groups["bands"])
    folder.write_text("states.csv", csv_text(significant(states, ["lifetime"], 6)))
    folder.write_text("bands.csv", csv_text(significant(bands, ["intensity"], 6)))
    if "lifetime" in states:
        lines = LineList(results, needed=False).strongest(MOST_LINES)
        table = np.column_stack([lines[name] for name in COLUMNS])
        parts = np.array_split(table, len(table) // _ROWS_PER_TASK + 1)
        rows = executor.map([("rows of lines.csv", _line_rows)], parts)
        folder.write_text("lines.csv", ",".join(COLUMNS) + "\n" + "".join(rows))


def warn_of_omitted_lines(count: int) -> None:
    if count > MOST_LINES:
        logging.getLogger("nfgrid").warning(
            f"lines.csv holds only the strongest {MOST_LINES:,} of the {count:,} lines. "
            "results.zarr and the exports have them all."
        )


def summary(states: xr.Dataset) -> str:
    told, error = states.attrs, states["error"].values
    lines = f", and {told['lines']:,} lines" if "lifetime" in states else ""
    return (
        f"{len(error):,} levels with J ≤ {told['jmax']} below {told['below']:g} cm⁻¹{lines}. "
        f"Estimated errors: {np.median(error):.2g} cm⁻¹ (median), {error.max():.2g} (largest). "
        f"Their partition function at {told['temperature']:g} K is {told['partition']:.6g}."
    )


def closing_text(groups: Mapping[str, xr.Dataset]) -> str:
    bands = significant(band_columns(groups["bands"].isel(band=slice(12))), ["intensity"], 4)
    unit = " and intensities in km/mol" * ("intensity" in bands)
    title = f"The lowest bands, with rotational constants in cm⁻¹{unit}:"
    return f"{title}\n{plain_text(bands, 4)}\n\n{summary(groups['states'])}"
