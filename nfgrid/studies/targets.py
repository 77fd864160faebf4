"""How the number of states in the loss shifts accuracy between low levels and high ones."""

from functools import partial
from itertools import pairwise

import numpy as np

from nfgrid import TrainedFlow
from nfgrid.figures import COLOURS, Figure, panels
from nfgrid.studies import plots
from nfgrid.studies.case import Case
from nfgrid.studies.findings import Errors, Findings, errors_table, table

_CAPTION = "Mean errors in cm⁻¹: of all levels, and of each range of them."


def _aimed(first: TrainedFlow, case: Case, states: int) -> tuple[TrainedFlow, np.ndarray]:
    flow = case.optimised(first, case.pmax, states=states)
    return flow, case.energies(flow, case.pmax)


def targets(case: Case) -> Findings:
    """Trains a flow on each number of states in `study.targets`, and compares their errors."""
    found = case.each(partial(_aimed, case.trained()), case.study.targets)
    reference = case.reference(found[max(found)][0])
    count = min(case.states, case.size(case.pmax))
    ends = [0, *(states for states in found if states < count), count]
    plot, (box,) = panels(size=(7.5, 4.4))
    brief, rows = [], []
    for k, (states, (_, energies)) in enumerate(found.items()):
        errors, colour = Errors.of(energies, reference), COLOURS[k % len(COLOURS)]
        ranges = {f"{a + 1} to {b}": errors.size[a:b].mean() for a, b in pairwise(ends)}
        brief.append({"trained_on": states, "mean_error": errors.size.mean(), **ranges})
        rows.append({"trained_on": states, **errors.columns()})
        plots.along_levels(box, errors, f"{states} states", color=colour, mew=0)
        box.axhline(errors.drawn.mean(), color=colour, lw=0.8)
    plots.reference_line(box, reference)
    plots.legend_below(box, 5)
    tables = {"summary": table("Errors by target", brief, _CAPTION), "errors": errors_table(rows)}
    caption = f"At P = {case.pmax}. Each line is a flow's mean. {plots.FLOOR}"
    figure = Figure("targets", "Each level's error", caption, plot, tables["errors"].columns)
    return Findings(tables, [figure], reference)
