"""A plot with its caption and its numbers. Nothing here touches pyplot or matplotlib's settings."""

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, NullFormatter

from nfgrid.errors import InputError
from nfgrid.report.tables import Columns, inert

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

_DPI = 130
_FORMATS = ("pdf", "png", "svg")
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def panels(
    count: int = 1, columns: int = 2, size: tuple[float, float] = (4.6, 3.5)
) -> tuple[matplotlib.figure.Figure, list[Any]]:
    """A plot with `count` axes in rows of `columns`, each `size` inches large."""
    columns = min(columns, count)
    rows = -(-count // columns)
    plot = matplotlib.figure.Figure((size[0] * columns, size[1] * rows), layout="constrained")
    axes = [plot.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.set_prop_cycle(color=COLOURS)
        panel.spines[["top", "right"]].set_visible(False)
    return plot, axes


def _power(value: float, _: Any = None) -> str:
    exponent = round(math.log10(value))
    return f"{value:g}" if -2 <= exponent <= 3 else "10" + str(exponent).translate(_SUPERSCRIPT)


@dataclass(frozen=True, eq=False)
class Figure:
    """`plot` is a matplotlib figure, and `numbers` the columns of what it shows.

    Dollar signs in the plot's text stay dollar signs, so write Unicode in place of mathtext.
    """

    name: str
    title: str
    caption: str
    plot: matplotlib.figure.Figure
    numbers: Columns

    def __post_init__(self) -> None:
        for panel in self.plot.axes:
            for axis in (panel.xaxis, panel.yaxis):
                low, high = sorted(axis.get_view_interval())
                usual = isinstance(axis.get_major_formatter(), LogFormatterSciNotation)
                if usual and high > 30 * low:  # loading mathtext costs more than a whole plot
                    axis.set_major_formatter(FuncFormatter(_power))
                    axis.set_minor_formatter(NullFormatter())
        for text in self.plot.findobj(Text):
            if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
                text.set_parse_math(False)

    def image(self, kind: str = "png") -> bytes:
        buffer = io.BytesIO()
        self.plot.savefig(buffer, format=kind, dpi=_DPI, facecolor="white")
        return buffer.getvalue()

    def csv(self) -> str:
        """The numbers, with twelve significant digits."""
        buffer = io.StringIO()
        columns = ([inert(name, 0), *_cells(values)] for name, values in self.numbers.items())
        csv.writer(buffer, lineterminator="\n").writerows(zip(*columns, strict=True))
        return buffer.getvalue()

    def save(self, path: str | Path) -> Path:
        """Writes the plot as .pdf, .png or .svg, and its numbers beside it as .csv."""
        path = Path(path)
        kind = path.suffix.lower().lstrip(".")
        if kind not in _FORMATS:
            raise InputError(f"{path} must end in .pdf, .png or .svg.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.image(kind))
            path.with_suffix(".csv").write_text(self.csv(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}.") from error
        return path

    def _repr_png_(self) -> bytes:
        return self.image()


def _cells(values: Any) -> list[str]:
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    return [
        (f"{v:z.12g}" if v == v else "") if isinstance(v, float) else inert(v, 12) for v in plain
    ]
