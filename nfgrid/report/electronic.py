"""The tables and plots of an electronic run."""

from typing import Any

import numpy as np

from nfgrid.electronic.calculation import Solution
from nfgrid.electronic.mapping import Stretch
from nfgrid.report.figure import COLOURS, Figure, panels
from nfgrid.report.page import Table
from nfgrid.workflow.electronic.comparison import Comparison

_NAMES = {"hermite": "Hermite", "oscillator": "Isotropic oscillator", "dunning": "aug-cc-pVXZ"}
_STYLES = {"flow": "s-", "linear": "o--", "identity": "x:"}
_ROUNDING = 1e-10
"""Errors below this, in millihartree, are drawn at it."""


def _levels(result: Comparison) -> dict[str, int]:
    """One state of each of the lowest levels, by label."""
    states = result.best.calculation.states
    return dict(list({state.label: n for n, state in enumerate(states)}.items())[: len(COLOURS)])


def _curves(result: Comparison) -> dict[tuple[str, str], list[Solution]]:
    """The solutions of each family and kind of map, the largest basis last."""
    curves: dict[tuple[str, str], list[Solution]] = {}
    for one in result.solutions:
        curves.setdefault((one.calculation.basis.family, one.coordinates), []).append(one)
    return curves


def _errors(result: Comparison, solutions: list[Solution]) -> dict[str, Any]:
    errors = 1000 * np.array([result.errors(one) for one in solutions])
    return {
        "basis": [one.calculation.basis.name for one in solutions],
        "coordinates": [one.coordinates for one in solutions],
        **{label: errors[:, n] for label, n in _levels(result).items()},
    }


def largest_bases(result: Comparison) -> Table:
    columns = _errors(result, [curve[-1] for curve in _curves(result).values()])
    title = "Errors in the largest basis of each family, in millihartree"
    return Table(title, columns, formats=dict.fromkeys(_levels(result), ".2g"))


def convergence_figure(result: Comparison) -> Figure:
    curves, levels = _curves(result), _levels(result)
    families = list(dict.fromkeys(family for family, _ in curves))
    plot, axes = panels(len(families), 3, (3.4, 3.6))
    for (family, coordinates), curve in curves.items():
        panel, sizes = axes[families.index(family)], [one.calculation.basis.size for one in curve]
        errors = _errors(result, curve)
        for label, colour in zip(levels, COLOURS, strict=False):
            shown = np.maximum(errors[label], _ROUNDING)
            panel.semilogy(sizes, shown, _STYLES[coordinates], color=colour, markersize=4)
        across = "X" if family == "dunning" else "radial functions"
        panel.set(title=_NAMES[family], xlabel=across, xticks=sizes[:: 1 + len(sizes) // 10])
    axes[0].set_ylabel("error, millihartree")
    for label, colour in zip(levels, COLOURS, strict=False):
        axes[0].plot([], color=colour, label=label)
    for coordinates in dict.fromkeys(name for _, name in curves):
        axes[0].plot([], _STYLES[coordinates], color="black", markersize=4, label=coordinates)
    plot.legend(loc="outside upper center", ncols=3 * len(families), frameon=False)
    caption = (
        "The distance of each level from its limit, which is solved for separately in atoms and "
        "diatomic molecules and extrapolated otherwise. Identity leaves Gaussians as they are."
    )
    numbers = _errors(result, list(result.solutions))
    return Figure("convergence", "Convergence of the levels", caption, plot, numbers)


def map_figure(result: Comparison) -> Figure:
    """The best basis's maps, where its states live."""
    own = result.best.calculation
    r = result.best.mapping.length * np.geomspace(1e-3, 30, 200)
    plot, (panel,) = panels()
    numbers = {"r": r}
    for one in result.solutions:
        if one.calculation.basis == own.basis:
            numbers[one.coordinates] = t = Stretch(one.mapping, r).t
            panel.semilogx(r, t, _STYLES[one.coordinates][1:], label=one.coordinates)
    panel.set(xlabel="r, bohr", ylabel="the basis's coordinate t")
    panel.legend(frameon=False)
    return Figure("radial_map", "The radial coordinate", f"In {own.basis.name}.", plot, numbers)
