"""The contracted basis of the lowest well against the flow, for the states of each well."""

import numpy as np

from nfgrid.figures import COLOURS, Figure, panels
from nfgrid.studies import plots
from nfgrid.studies.case import Case
from nfgrid.studies.comparison import compare
from nfgrid.studies.findings import Findings, errors_table, table

_CAPTION = (
    "Median errors in cm⁻¹, in the plain coordinates' contracted basis and with the flow. Levels "
    "are matched by their number, and each belongs to the well of the reference's state."
)


def isomers(case: Case) -> Findings:
    """Compares the flow with a basis contracted in the lowest well, for each well's states."""
    compared, names = compare(case, contracted=True), case.problem.minima["well"].values
    reference, brief, rows = compared.reference, [], []
    wells = reference["well"].values if "well" in reference else np.full(case.states, names[0])
    present = [name for name in dict.fromkeys((*names, *wells)) if name in wells]
    colour = {name: COLOURS[k % len(COLOURS)] for k, name in enumerate(present)}
    plot, boxes = panels(2, size=(4.6, 4.2))
    for pmax in case.bases:
        solves = {"contracted": compared.plain[pmax], "flow": compared.learned[pmax]}
        basis, own = {"pmax": pmax, "size": case.size(pmax)}, wells[: case.size(pmax)]
        for box, (name, errors) in zip(boxes, solves.items(), strict=True):
            rows.append({"coordinates": name, **basis, "well": own, **errors.columns()})
            width = 0.75 * plots.spacing(case.bases)
            plots.strip(box, pmax, width, errors, color=[colour[well] for well in own])
        for well in (well for well in present if well in own):
            medians = {name: np.median(e.size[own == well]) for name, e in solves.items()}
            brief.append({**basis, "well": well, "states": (own == well).sum(), **medians})
    limits = np.array([box.get_ylim() for box in boxes])
    for box, title in zip(boxes, ("Plain coordinates, contracted", "Flow"), strict=True):
        box.set(title=title, xticks=case.bases, ylim=(limits.min(), limits.max()))
    marks = [boxes[0].scatter([], [], s=20, color=colour[well]) for well in present]
    boxes[0].legend(marks, present, frameon=False, loc="lower left")
    tables = {"summary": table("Errors by well", brief, _CAPTION), "errors": errors_table(rows)}
    caption = f"In each strip the levels rise to the right; a bar is their mean. {plots.FLOOR}"
    figure = Figure("isomers", "Each level's error", caption, plot, tables["errors"].columns)
    return Findings(tables, [figure], reference)
