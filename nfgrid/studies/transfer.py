"""Flows carried from small bases to larger ones, against flows optimised in each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import linregress

from nfgrid.figures import COLOURS, Figure, panels
from nfgrid.studies import plots
from nfgrid.studies.case import Case
from nfgrid.studies.comparison import compare
from nfgrid.studies.findings import Errors, Findings, errors_table, table

_RESOLVED = 3
"""A point is fitted if its error is this many times the reference's."""
_FITS = (
    "Fits of L, the sum of the levels' errors in cm⁻¹, in the size N of the basis: exponential, "
    "ln L = ln A − k N, and algebraic, ln L = ln A − k ln N. Each ± is a standard error. A point "
    f"is left out if its basis lacks levels, or if L is under {_RESOLVED} times the reference's."
)


def fitted(x: np.ndarray, sums: np.ndarray) -> dict[str, float]:
    """k and ln A of ln L = ln A − k x. Two points give no standard error, and fewer no fit."""
    found = dict.fromkeys(("k", "k_error", "log_A", "log_A_error", "r_squared"), np.nan)
    if len(x) > 1:
        line = linregress(x, np.log(sums))
        found |= {"k": -line.slope, "log_A": line.intercept}
    if len(x) > 2:
        found |= {"k_error": line.stderr, "log_A_error": line.intercept_stderr}
        found["r_squared"] = line.rvalue**2
    return found


def _fits(case: Case, name: str, curve: Mapping[int, Errors]) -> list[dict[str, Any]]:
    sums = {
        case.size(pmax): errors.size.sum()
        for pmax, errors in curve.items()
        if len(errors.size) == case.states and errors.size.sum() > _RESOLVED * errors.doubt.sum()
    }
    sizes, values = np.array(list(sums), float), np.array(list(sums.values()))
    return [
        {"coordinates": name, "fit": fit, "points": len(sums), **fitted(x, values)}
        for fit, x in (("exponential", sizes), ("algebraic", np.log(sizes)))
    ]


def transfer(case: Case) -> Findings:
    """Carries the flows of `study.sources` to larger bases, and fits how fast errors fall."""
    compared = compare(case)
    curves = {"plain": compared.plain, "optimised": compared.learned}
    for source in case.study.sources or case.bases[:1]:
        carried = case.hamiltonian(compared.flows[source], max(case.bases))
        curves[f"from P = {source}"] = {
            pmax: Errors.of(case.eigenstates(carried.at(pmax))["energy"].values, compared.reference)
            for pmax in case.bases
            if pmax >= source
        }

    plot, (box,) = panels(size=(8.6, 4.6))
    brief, rows, width = [], [], 0.85 * plots.spacing(case.bases) / len(curves)
    for k, (name, curve) in enumerate(curves.items()):
        for pmax, errors in curve.items():
            solve = {"coordinates": name, "pmax": pmax, "size": case.size(pmax)}
            brief.append(solve | errors.brief())
            rows.append(solve | errors.columns())
            style = {"color": COLOURS[k % len(COLOURS)], "label": name * (pmax == max(curve))}
            plots.strip(
                box, pmax + width * (k - (len(curves) - 1) / 2), 0.8 * width, errors, **style
            )
    box.set_xticks(case.bases)
    plots.legend_below(box, 5, markerscale=3)
    fits = (row for name, curve in curves.items() for row in _fits(case, name, curve))
    tables = {
        "summary": table("Errors by basis", brief, "In cm⁻¹. Plain is an optimised linear map."),
        "fits": table("Rates of convergence", fits, _FITS),
        "errors": errors_table(rows),
    }
    caption = f"In each strip the levels rise to the right; a bar is their mean. {plots.FLOOR}"
    figure = Figure("transfer", "Each level's error", caption, plot, tables["errors"].columns)
    return Findings(tables, [figure], compared.reference)
