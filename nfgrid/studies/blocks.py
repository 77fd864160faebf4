"""The loss that training reaches, against the number of blocks in the flow."""

import numpy as np

from nfgrid import TrainedFlow
from nfgrid.figures import Figure, panels
from nfgrid.studies.case import Case
from nfgrid.studies.findings import Errors, Findings, errors_table, stacked, table

_CAPTION = "The loss is the sum of the levels, on a grid that training never saw. All in cm⁻¹."


def _trained(case: Case, count: int) -> tuple[TrainedFlow, np.ndarray]:
    trained = case.trained(blocks=count)
    return trained, case.energies(trained, case.pmax)


def blocks(case: Case) -> Findings:
    """Trains a flow of each depth in `study.blocks`, and compares their levels."""
    found = case.each(_trained, case.study.blocks)
    reference = case.reference(min(found.values(), key=lambda pair: pair[1].sum())[0])
    plot, (left, right) = panels(2)
    brief, rows, curves = [], [], []
    for count, (trained, energies) in found.items():
        errors, history = Errors.of(energies, reference), trained.history
        sizes = {"parameters": len(trained.parameters), "evaluations": history.sizes["step"]}
        brief.append({"blocks": count, **sizes, "loss": energies.sum(), **errors.brief()})
        rows.append({"blocks": count, **errors.columns()})
        last = np.flatnonzero(history["pmax"].values == case.pmax)
        best = np.minimum.accumulate(history["loss"].values[last])
        curves.append({"blocks": count, "evaluation": last + 1, "loss": best})
        left.semilogy(last + 1, best - _limit(case, reference["energy"].values), label=str(count))
    summary = table("The loss by number of blocks", brief, _CAPTION)
    right.semilogy(summary.columns["blocks"], summary.columns["mean_error"], "o-")
    right.set(xlabel="blocks", ylabel="mean error / cm⁻¹", xticks=case.study.blocks)
    left.set(xlabel="evaluation", ylabel="loss above the reference's / cm⁻¹")
    left.legend(title="blocks", frameon=False, ncols=2)
    caption = "Left, the best loss so far, on the training grid. Right, the trained flows' levels."
    figure = Figure("blocks", "Training with more blocks", caption, plot, stacked(curves))
    return Findings({"summary": summary, "errors": errors_table(rows)}, [figure], reference)


def _limit(case: Case, energies: np.ndarray) -> float:
    """The converged loss. Only a sum of levels that the reference has can be known."""
    count, minimum = case.training["states"], case.problem.minima["energy"].values[0]
    known = case.training["loss"] == "sum" and count <= len(energies)
    return float((energies[:count] - minimum).sum()) if known else 0.0
