"""What to enlarge, and by how much, for the levels to meet a tolerance."""

import logging

import numpy as np
import xarray as xr

from nfgrid.basis.count import pmax_for
from nfgrid.basis.index_set import IndexSet
from nfgrid.settings.vibrational import GridSettings, SolveSettings
from nfgrid.workflow.rules import solving_rules

_log = logging.getLogger("nfgrid")

_MOST_REFINEMENTS = 3


def refined(
    levels: xr.Dataset,
    polyad: IndexSet,
    grid: GridSettings,
    first: GridSettings,
    solve: SolveSettings,
) -> tuple[int, GridSettings] | None:
    """The next pmax and grid, or None if the tolerance is met or the limits allow no more."""
    least = 2 * levels.attrs.get("noise", 0.0)  # no basis gets below the surface's noise
    if solve.tolerance is None or np.all(levels["error"].values <= max(solve.tolerance, least)):
        return None
    pmax, d, share = polyad.pmax, len(polyad.weights), solve.tolerance / 2
    if not (excess := levels["basis_error"].values.max() / share) <= 1:
        growth = 2.2 if not excess < 10 else 1.6
        wanted = max(pmax_for(polyad.weights, growth * polyad.size), pmax + max(polyad.weights))
        pmax = max(pmax, min(wanted, solve.pmax_limit or wanted))
        if polyad.size > 5000 and excess > 10 and polyad.at(pmax).size < 1.5 * polyad.size:
            return None  # the little room that is left would cost much and could not suffice
    (rule, check), finer = solving_rules(d, grid), grid
    stride = abs(rule.extra - check.extra)
    room = rule.extra < solving_rules(d, first)[0].extra + _MOST_REFINEMENTS * stride
    # A larger basis brings a finer grid with it, so the grid alone is blamed only when it is worse.
    blamed = max(share, levels["basis_error"].values.max() / 3 if pmax > polyad.pmax else 0)
    if room and levels["quadrature_error"].values.max() > blamed:
        update = {"extra_points": rule.extra + stride, "prune": rule.threshold / 10}
        finer = grid.model_copy(update=update)
    return None if (pmax, finer) == (polyad.pmax, grid) else (pmax, finer)


def warn_of_shortfall(levels: xr.Dataset, solve: SolveSettings) -> None:
    if solve.tolerance is None:
        return
    short = levels["state"].values[~(levels["error"].values <= solve.tolerance)]
    if len(short) and (worst := levels["error"].values.max()) <= 3 * levels.attrs.get("noise", 0):
        _log.warning(
            f"The surface's noise keeps the errors at up to {worst:.2g} cm⁻¹, above the tolerance "
            f"of {solve.tolerance:g}. To accept that, set solve.tolerance = {1.5 * worst:.2g}."
        )
    elif len(short) and levels.attrs.get("polynomials"):
        _log.warning(
            f"{len(short)} levels fall short of the tolerance of {solve.tolerance:g} cm⁻¹. The "
            f"basis leaves up to {levels['basis_error'].values.max():.2g} and the polynomials "
            f"{levels['quadrature_error'].values.max():.2g}. Ask for fewer states, or raise "
            "solve.tolerance."
        )
    elif len(short):
        runs = np.split(short, np.flatnonzero(np.diff(short) > 1) + 1)
        _log.warning(
            "States %s fall short of the tolerance of %g cm⁻¹ at P = %d; the largest error is "
            "%.2g. Raise solve.%s, or train longer (train.steps, train.pmax).",
            ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs),
            solve.tolerance,
            levels.attrs["pmax"],
            levels["error"].values.max(),
            "pmax_limit" if solve.pmax else "max_functions",
        )
