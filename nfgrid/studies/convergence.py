"""Each level's error in the plain coordinates and in the flow's, at equal size of the basis."""

import numpy as np

from nfgrid.figures import COLOURS, Figure, panels
from nfgrid.studies import plots
from nfgrid.studies.case import Case
from nfgrid.studies.comparison import compare, trained_in
from nfgrid.studies.findings import Findings, errors_table, table

_CAPTION = (
    "Mean errors in cm⁻¹ with an optimised linear map (plain) and with the flow. A gain is the "
    "ratio of one level's two errors, with the reference's estimated error taken from the first "
    "and added to the second."
)


def convergence(case: Case) -> Findings:
    """Measures how much the flow lowers each level's error, in each basis of `study.pmax`."""
    compared, brief, rows = compare(case), [], []
    plot, (box,) = panels(size=(5.2, 4.4))
    shades = np.linspace(1, 0.35, len(case.bases))[::-1]
    for pmax, shade in zip(case.bases, shades, strict=True):
        plain, learned = compared.plain[pmax], compared.learned[pmax]
        basis, gains = {"pmax": pmax, "size": case.size(pmax)}, learned.gain_over(plain)
        known = np.flatnonzero(np.isfinite(gains))
        best = known[gains[known].argmax()] if len(known) else 0
        brief.append(
            basis
            | {"trained_at": trained_in(case, pmax)}
            | {"plain": plain.size.mean(), "flow": learned.size.mean()}
            | {"median_gain": np.median(gains[known]) if len(known) else np.nan}
            | {"largest_gain": gains[best], "at_state": best + 1}
        )
        for k, (name, errors) in enumerate((("plain", plain), ("flow", learned))):
            rows.append({"coordinates": name, **basis, **errors.columns()})
            style = {"color": COLOURS[k], "marker": "so"[k], "alpha": shade, "mew": 0}
            plots.along_levels(box, errors, f"{name}, P = {pmax}", **style)
    plots.reference_line(box, compared.reference)
    plots.legend_below(box, 3)
    box.set_title(case.name)
    tables = {"summary": table("What the flow gained", brief, _CAPTION)}
    tables["errors"] = errors_table(rows)
    title, numbers = f"Each level's error: {case.name}", tables["errors"].columns
    return Findings(
        tables, [Figure("convergence", title, plots.FLOOR, plot, numbers)], compared.reference
    )
