"""report.html: one page that needs no network, with its figures also as files beside it."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata, resources
from pathlib import Path
from typing import Any, Protocol

import jinja2
import numpy as np

from nfgrid.files.atomic import atomic_file
from nfgrid.report.figure import Figure
from nfgrid.report.tables import Columns, cell


class Folder(Protocol):
    """Where a report goes, such as a run's folder."""

    def output(self, name: str) -> Path: ...

    def write_text(self, name: str, text: str) -> Any: ...


@dataclass(frozen=True, eq=False)
class Table:
    """Floats get `decimals` places, or their column's entry in `formats`, such as ".1e"."""

    title: str
    columns: Columns
    caption: str = ""
    decimals: int = 4
    formats: Mapping[str, str] = field(default_factory=dict)


def _cell(table: Table, name: str, value: Any) -> tuple[str, str | None]:
    """The text, and for a number the value that it is sorted by."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, int | float | np.number):
        return cell(value, table.decimals), None
    if np.isnan(value):
        return "", ""
    text = format(value, table.formats[name]) if name in table.formats else None
    return text or cell(value, table.decimals), f"{value:.15g}"


def _table(table: Table) -> dict[str, Any]:
    cells = [[_cell(table, name, v) for v in values] for name, values in table.columns.items()]
    numeric = [any(key is not None for _, key in column) for column in cells]
    return {
        "title": table.title,
        "caption": table.caption,
        "heads": list(zip(table.columns, numeric, strict=True)),
        "rows": list(zip(*cells, strict=True)),
    }


def _figure(folder: Folder, figure: Figure) -> dict[str, Any]:
    image, place = figure.image(), folder.output("figures")
    for suffix, content in (("png", image), ("csv", figure.csv().encode())):
        with atomic_file(place / f"{figure.name}.{suffix}", sync=False) as file:
            file.write(content)
    return {
        "name": figure.name,
        "title": figure.title,
        "caption": figure.caption,
        "width": round(100 * figure.plot.get_figwidth()),
        "data": base64.b64encode(image).decode(),
    }


def write_report(
    folder: Folder,
    title: str,
    warnings: Sequence[str] = (),
    setup: Sequence[str] = (),
    citations: Sequence[str] = (),
    tables: Sequence[Table] = (),
    figures: Sequence[Figure] = (),
    notes: Sequence[str] = (),
    summary: str = "",
) -> None:
    """Writes report.html, and figures/NAME.png and .csv. Every string is shown as plain text."""
    source = resources.files("nfgrid.report").joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(source).render(
        title=title,
        summary=summary,
        warnings=warnings,
        setup=setup,
        citations=citations,
        notes=notes,
        tables=[_table(table) for table in tables],
        figures=[_figure(folder, figure) for figure in figures],
        version=metadata.version("nfgrid"),
    )
    folder.write_text("report.html", page)
