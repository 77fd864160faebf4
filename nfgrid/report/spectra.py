"""The figures and the page's tables of a rotating molecule."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.report.figure import COLOURS, Figure, panels
from nfgrid.report.page import Table
from nfgrid.report.rotational import band_columns, state_columns
from nfgrid.settings.rotation import SpectrumSettings
from nfgrid.spectra.profiles import binned, broadened
from nfgrid.workflow.rotation.line_list import LineList

Measured = tuple[np.ndarray, np.ndarray]

_STICKS = 5000
_DECADES = 8
_SHOWN = 200
"""Levels on the page."""
_MOST_POINTS = 400_000
_WAVENUMBER = "wavenumber / cm⁻¹"


def _window(
    lines: LineList, settings: SpectrumSettings, measured: Measured | None
) -> tuple[float, float]:
    if settings.window or measured is None:
        return settings.window or (0.0, lines.states.attrs["below"])
    return measured[0][0], measured[0][-1]


def sticks(lines: LineList, settings: SpectrumSettings) -> Figure:
    """The strongest line in each of many narrow bins, which is all that a plot can show."""
    low, high = _window(lines, settings, None)
    tallest, places = np.zeros(_STICKS), np.zeros(_STICKS)
    for chunk in lines.chunks():
        inside = (chunk["wavenumber"] >= low) & (chunk["wavenumber"] < high)
        x, y = chunk["wavenumber"][inside], chunk["intensity"][inside]
        bins = ((x - low) / (high - low) * _STICKS).astype(int).clip(max=_STICKS - 1)
        np.maximum.at(tallest, bins, y)
        places[bins[y == tallest[bins]]] = x[y == tallest[bins]]
    floor = (tallest.max() or 1e-20) / 10**_DECADES
    x, y = places[tallest > floor], tallest[tallest > floor]
    plot, (panel,) = panels(size=(9.2, 3.5))
    panel.vlines(x, floor, y, linewidth=0.4, color=COLOURS[0])
    panel.set(xlim=(low, high), xlabel=_WAVENUMBER, ylabel="intensity / (cm/molecule)")
    panel.set(yscale="log", ylim=(floor, 3 * floor * 10**_DECADES))
    caption = (
        f"Lines of the pure isotopologue at {lines.temperature:g} K. Of those within "
        f"{(high - low) / _STICKS:.2g} cm⁻¹ of each other, the strongest is drawn."
    )
    return Figure("sticks", "Stick spectrum", caption, plot, {"wavenumber": x, "intensity": y})


def cross_section(
    lines: LineList, window: tuple[float, float], width: float, profile: str
) -> tuple[np.ndarray, np.ndarray]:
    """An even grid over the window, and the cross-section on it in cm²/molecule."""
    (low, high), wings = window, 4 * width if profile == "gaussian" else max(25.0, 100 * width)
    count = int(min(np.ceil(20 * (high - low) / width), _MOST_POINTS))
    step = (high - low) / count
    beyond = min(int(wings / step) + 2, 5 * _MOST_POINTS)
    grid = low + step * np.arange(-beyond, count + beyond + 1)
    total = sum((binned(c["wavenumber"], c["intensity"], grid) for c in lines.chunks()), 0 * grid)
    return grid[beyond:-beyond:4], broadened(total, step, width, profile)[beyond:-beyond:4]


def spectrum(lines: LineList, settings: SpectrumSettings, measured: Measured | None) -> Figure:
    low, high = _window(lines, settings, measured)
    width = max(settings.width or (high - low) / 1000, 8 * (high - low) / _MOST_POINTS)
    x, y = cross_section(lines, (low, high), width, settings.profile)
    plot, (panel,) = panels(size=(9.2, 3.5))
    unit = np.floor(np.log10(y.max() or 1))
    panel.plot(x, y / 10**unit, linewidth=0.7, label="computed")
    panel.set(
        xlim=(low, high), xlabel=_WAVENUMBER, ylabel=f"cross-section / (1e{unit:.0f} cm²/molecule)"
    )
    numbers = {"wavenumber": x, "cross_section": y}
    caption = (
        f"The pure isotopologue at {lines.temperature:g} K, with {settings.profile.title()} lines "
        f"of half width {width:.3g} cm⁻¹."
    )
    if settings.width and width > settings.width:
        caption += " Narrower lines need a narrower window."
    if measured is not None:
        theirs = np.interp(x, *measured, left=np.nan, right=np.nan)
        known = np.isfinite(theirs)
        area, ours = np.abs(theirs[known]).sum(), y[known].sum()
        scale = ours / area if area and ours else 10**unit / (np.abs(measured[1]).max() or 1)
        inside = (measured[0] >= low) & (measured[0] <= high)
        drawn = measured[0][inside], measured[1][inside] * scale / 10**unit
        panel.plot(*drawn, linewidth=0.7, alpha=0.8, label="measured")
        panel.legend(frameon=False)
        numbers["measured"] = theirs
        caption += (
            f" The measured spectrum is multiplied by {scale:.3g}, to give it the same area."
            if area and ours
            else " The measured spectrum and the lines do not overlap: is it in cm⁻¹?"
        )
    return Figure("spectrum", "Spectrum", caption, plot, numbers)


def drawn_as_asked(lines: LineList) -> tuple[SpectrumSettings, Measured | None]:
    """The run's own [spectrum], and the measured spectrum that it stored."""
    store, measured = lines.store, None
    if "measured" in store.groups:
        found = store.dataset("measured")
        measured = found["wavenumber"].values, found["absorption"].values
    return SpectrumSettings.model_validate(store.provenance.recipe.get("spectrum") or {}), measured


def figures(results: str | Path) -> list[Figure]:
    """Those of a results store, if it has lines."""
    lines = LineList(results, needed=False)
    settings, measured = drawn_as_asked(lines)
    return [sticks(lines, settings), spectrum(lines, settings, measured)] if lines.count else []


def tables(groups: Mapping[str, xr.Dataset]) -> list[Table]:
    states, partition = groups["states"], groups["partition"]
    sums = {name: partition[name].values for name in ("temperature", "Q", "missing")}
    return [
        Table(
            "Bands and rotational constants",
            band_columns(groups["bands"]),
            "Wavenumbers and constants are in cm⁻¹, and intensities in km/mol. The constants hold "
            "Coriolis coupling to second order, so a resonance distorts them.",
            formats={"intensity": ".4g"},
        ),
        Table(
            "Rotating levels",
            state_columns(states.isel(state=slice(_SHOWN))),
            f"The lowest of the {states.sizes['state']:,} in states.csv. Lifetimes are in s.",
            formats={"lifetime": ".4g", "error": ".1e"},
        ),
        Table(
            "Partition function",
            sums,
            "Temperatures are in K. `missing` is roughly the share that higher levels would add.",
            formats={"temperature": "g", "Q": ".6g", "missing": ".1g"},
        ),
    ]
