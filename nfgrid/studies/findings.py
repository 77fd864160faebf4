"""What a study hands back, and the errors of its levels against its reference."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.figures import Figure, Table, level_columns


@dataclass(frozen=True, eq=False)
class Findings:
    """The result of a study.

    Attributes
    ----------
    tables
        By the stem of their CSV file. The first is the result in brief.
    figures
        For the report.
    reference
        The levels that errors were measured against.
    """

    tables: dict[str, Table]
    figures: list[Figure]
    reference: xr.Dataset | None = None


def stacked(rows: Iterable[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Columns from groups of rows. Within a group, a single value stands for a whole column."""
    columns: dict[str, list[np.ndarray]] = {}
    for row in rows:
        for name, values in zip(row, np.broadcast_arrays(*row.values()), strict=True):
            columns.setdefault(name, []).append(np.atleast_1d(values))
    return {name: np.concatenate(parts) for name, parts in columns.items()}


@dataclass(frozen=True, eq=False)
class Errors:
    """The levels of one solve beside the reference's, in cm⁻¹.

    Attributes
    ----------
    energy
        The solve's levels.
    signed
        Each of them less the reference's.
    doubt
        The reference's own estimated errors.
    """

    energy: np.ndarray
    signed: np.ndarray
    doubt: np.ndarray

    @classmethod
    def of(cls, energies: np.ndarray, reference: xr.Dataset) -> "Errors":
        exact, doubt = (reference[name].values[: len(energies)] for name in ("energy", "error"))
        return cls(energies, energies - exact, doubt)

    @property
    def size(self) -> np.ndarray:
        return np.abs(self.signed)

    @property
    def drawn(self) -> np.ndarray:
        """The errors to plot, of which none is smaller than the reference can tell."""
        return np.fmax(self.size, self.doubt)

    @property
    def state(self) -> np.ndarray:
        return np.arange(1, len(self.energy) + 1)

    def columns(self) -> dict[str, np.ndarray]:
        found = {"state": self.state, "energy": self.energy, "error": self.signed}
        return {**found, "reference_error": self.doubt}

    def brief(self) -> dict[str, float]:
        return {"mean_error": self.size.mean(), "largest_error": self.size.max()}

    def gain_over(self, other: "Errors") -> np.ndarray:
        """The factor by which each level is better, if the reference errs in the worst way."""
        return np.maximum(other.size - self.doubt, 0) / np.maximum(self.size + self.doubt, 1e-10)


def table(title: str, rows: Iterable[Mapping[str, Any]], caption: str) -> Table:
    """A table from groups of `rows`. Energies get fixed decimals, other numbers three digits."""
    columns = stacked(rows)
    real = (name for name, values in columns.items() if values.dtype.kind == "f")
    formats = {name: ".3g" for name in real if name not in ("energy", "excitation", "loss")}
    return Table(title, columns, caption, formats=formats)


def errors_table(rows: Iterable[Mapping[str, Any]]) -> Table:
    caption = "In cm⁻¹. The error is the energy less the reference's, whose own is an estimate."
    return table("Every level", rows, caption)


def merged(found: Mapping[str, Findings]) -> tuple[dict[str, Table], list[Figure]]:
    """The tables of one study of several molecules, each named in a first column, and figures."""
    parts: dict[str, dict[str, Table]] = {}
    figures, several = [], len(found) > 1
    for number, (name, findings) in enumerate(found.items(), 1):
        for stem, part in findings.tables.items():
            parts.setdefault(stem, {})[name] = part
        if findings.reference is not None:
            columns = level_columns(findings.reference)
            keys = ("state", "energy", "excitation", "error") if several else columns
            levels = table("The reference", [{key: columns[key] for key in keys}], "In cm⁻¹.")
            parts.setdefault("reference", {})[name] = levels
        figures += [replace(f, name=f.name + f"_{number}" * several) for f in findings.figures]
    tables = {}
    for stem, by_name in parts.items():
        rows = (({"molecule": n} if several else {}) | {**t.columns} for n, t in by_name.items())
        tables[stem] = replace(next(iter(by_name.values())), columns=stacked(rows))
    return tables, figures
