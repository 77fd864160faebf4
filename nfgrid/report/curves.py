"""How the levels converge, and how the loss fell."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from nfgrid.report.figure import COLOURS, Figure, panels

_FLOOR = 1e-6
"""In cm⁻¹. Anything smaller is drawn here, because levels are given to six decimals."""
_NAMES = {"flow": "flow", "linear": "linear map", "reoptimized": "flow, re-optimised"}
_STYLES = {"flow": (COLOURS[0], "o"), "linear": (COLOURS[1], "s"), "reoptimized": (COLOURS[2], "^")}
_SHADES = {"flow": "Blues", "linear": "Oranges", "reoptimized": "Greens"}


def _distances(levels: xr.Dataset, convergence: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Each solve's distance from the answer (solves, states), and which solve is the answer."""
    distance = abs(convergence["energy"] - levels["energy"]).transpose("solve", "state").values
    names, pmax = convergence["coordinates"].values, convergence["pmax"].values
    return distance, (names == names[0]) & (pmax == levels.attrs["pmax"])


def gain_columns(levels: xr.Dataset, convergence: xr.Dataset) -> dict[str, np.ndarray]:
    """For each basis that both maps solved: their mean errors, and the ratio of those.

    No error is taken to be below the answer's own estimate, so the ratio is a cautious one.
    """
    distance, _ = _distances(levels, convergence)
    error = np.fmax(np.where(np.isnan(distance), np.nan, levels["error"].values), distance)
    mean = np.nanmean(error.clip(_FLOOR), axis=1)
    names, pmax = convergence["coordinates"].values, convergence["pmax"].values
    flow, linear = (np.flatnonzero(names == name) for name in ("flow", "linear"))
    _, first, second = np.intersect1d(pmax[flow], pmax[linear], return_indices=True)
    flow, linear = flow[first], linear[second]
    return {
        "P": pmax[flow],
        "functions": convergence["size"].values[flow],
        "linear map": mean[linear],
        "flow": mean[flow],
        "gain": mean[linear] / mean[flow],
    }


def _whole_numbers(box: Any) -> None:
    box.xaxis.set_major_locator(MaxNLocator(integer=True))


def convergence_by_state(levels: xr.Dataset, convergence: xr.Dataset) -> Figure:
    distance, answer = _distances(levels, convergence)
    names, pmax = convergence["coordinates"].values, convergence["pmax"].values
    states, error = levels["state"].values, levels["error"].values
    plot, (box,) = panels(1, size=(9.2, 4.2))
    numbers = {"state": states, "estimated error": error}
    for n in np.flatnonzero(~answer):
        title = f"{_NAMES[names[n]]}, P = {pmax[n]}"
        shade = 0.4 + 0.55 * np.mean(pmax[names == names[n]] <= pmax[n])
        colour, marker = colormaps[_SHADES[names[n]]](shade), _STYLES[names[n]][1]
        box.plot(states, distance[n].clip(_FLOOR), marker, color=colour, ms=2.5, label=title)
        numbers[title] = distance[n]
    title = f"estimate, P = {levels.attrs['pmax']}"
    box.plot(states, error.clip(_FLOOR), ".-", color="black", ms=2, linewidth=0.7, label=title)
    box.set(xlabel="state", ylabel="error / cm⁻¹")
    if np.isfinite(error).any() or not answer.all():
        box.set_yscale("log")
    _whole_numbers(box)
    plot.legend(loc="outside right upper", frameon=False, fontsize=9, markerscale=2)
    caption = "The answer's estimated error, and each other solve's distance from the answer."
    return Figure("convergence_by_state", "Convergence by state", caption, plot, numbers)


def convergence_by_basis(levels: xr.Dataset, convergence: xr.Dataset) -> Figure:
    distance, answer = _distances(levels, convergence)
    distance[answer] = levels["error"].values
    names, pmax = convergence["coordinates"].values, convergence["pmax"].values
    known = np.ma.masked_invalid(distance)
    measures = {"mean": known.mean(axis=1), "largest": known.max(axis=1)}
    plot, boxes = panels(2)
    for box, (measure, values) in zip(boxes, measures.items(), strict=True):
        for name in dict.fromkeys(names):
            (colour, marker), mine = _STYLES[name], names == name
            y = values.clip(_FLOOR)
            box.semilogy(pmax[mine], y[mine], marker + "-", color=colour, label=_NAMES[name])
            box.plot(pmax[mine & answer], y[mine & answer], marker, color=colour, mfc="white")
        box.set(xlabel="P", ylabel=f"{measure} error / cm⁻¹")
        _whole_numbers(box)
    boxes[0].legend(frameon=False)
    numbers = {
        **{name: convergence[name].values for name in ("coordinates", "pmax", "size")},
        **{f"{measure} error": values.filled(np.nan) for measure, values in measures.items()},
        "estimated": answer,
    }
    caption = "Distance from the answer. The open point is the answer itself, with its estimate."
    return Figure("convergence_by_basis", "Convergence by P", caption, plot, numbers)


def training(history: xr.Dataset) -> Figure:
    loss, check, pmax = (history[name].values for name in ("loss", "check", "pmax"))
    steps = np.arange(1, len(loss) + 1)
    plot, (box,) = panels(1, size=(9.2, 3.8))
    stages = np.split(steps - 1, np.flatnonzero(np.diff(pmax)) + 1)
    parted = np.abs(check - loss)
    for stage in stages:
        best = np.fmin.accumulate(np.where(np.isfinite(loss[stage]), loss[stage], np.nan))
        excess = best - best[-1]
        box.plot(steps[stage], np.where(excess > 0, excess, np.nan), label=f"P = {pmax[stage[0]]}")
        # A line search may end on a trial that it rejects, and then the best point is checked.
        parted[stage] = np.minimum(parted[stage], np.abs(check[stage] - best))
    box.plot(
        steps, parted.clip(_FLOOR), "x", color=COLOURS[-1], ms=4, label="second grid's difference"
    )
    box.set(xlabel="evaluation of the loss", ylabel="above the stage's last loss / cm⁻¹")
    box.set_yscale("log")
    _whole_numbers(box)
    plot.legend(loc="outside right upper", frameon=False, fontsize=9)
    numbers = {"step": steps, "pmax": pmax, "loss": loss, "check": check}
    caption = (
        "The best loss so far in each basis. The crosses are its difference on a second grid, "
        "which would grow if the flow were fitting its quadrature."
    )
    return Figure("training", "Training", caption, plot, numbers)
