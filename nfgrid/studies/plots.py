"""The two ways in which studies draw errors: along the levels, and in a strip at each basis."""

from typing import Any

import numpy as np
import xarray as xr

from nfgrid.studies.findings import Errors

ERROR = "error / cm⁻¹"
FLOOR = "No error is drawn below the reference's own."


def along_levels(box: Any, errors: Errors, label: str, **style: Any) -> None:
    """Plots each level's error against its number, on the matplotlib axes `box`."""
    box.semilogy(errors.state, errors.drawn, ls="", ms=3, label=label, **{"marker": "o", **style})
    box.set(xlabel="state", ylabel=ERROR)


def reference_line(box: Any, reference: xr.Dataset) -> None:
    """Adds the reference's own errors to such a plot, as a grey line."""
    label = f"reference, P = {reference.attrs['pmax']}"
    box.semilogy(reference["state"], reference["error"], color="0.6", lw=0.8, label=label)


def strip(box: Any, middle: float, width: float, errors: Errors, **style: Any) -> None:
    """Plots the errors side by side in a strip about x = `middle`, with their mean as a bar."""
    x = middle + width * np.linspace(-0.5, 0.5, len(errors.energy))
    box.scatter(x, errors.drawn, s=5, linewidths=0, **style)
    box.hlines(errors.drawn.mean(), x[0], x[-1], color="black", lw=1.5)
    box.set(yscale="log", xlabel="P", ylabel=ERROR)


def spacing(bases: tuple[int, ...]) -> float:
    return float(min(np.diff(bases), default=1))


def legend_below(box: Any, columns: int, **style: Any) -> None:
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    box.legend(ncols=columns, frameon=False, fontsize="small", **place, **style)
