"""How well products of one-dimensional functions describe the states, in either coordinates."""

import numpy as np

from nfgrid import TrainedFlow
from nfgrid.figures import COLOURS, Figure, panels
from nfgrid.studies import plots
from nfgrid.studies.case import Case
from nfgrid.studies.findings import Errors, Findings, table

_CAPTION = (
    "Each state's largest squared overlap with a product of the functions of the cuts through one "
    "well, or through whichever well gives it most. A state is unique above 0.5. The mean error, "
    "in cm⁻¹, is that of the states that were projected."
)
_ANY = "any"


def _weights(case: Case, flow: TrainedFlow, pmax: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The levels in that basis, and their largest weights by the well of the cuts."""
    hamiltonian = case.hamiltonian(flow, pmax, contracted=False)
    levels = case.eigenstates(hamiltonian)
    weights = {row["well"].item(): row.values for row in hamiltonian.separability(levels)}
    if len(weights) > 1:
        weights[_ANY] = np.max(list(weights.values()), axis=0)
    return levels["energy"].values, weights


def assignment(case: Case) -> Findings:
    """Compares how pure the states' labels are in the plain coordinates and in the flow's.

    The plain coordinates get the reference's basis, because they converge slowly. Training does not
    see labels, so the flow is judged again after further training.
    """
    first = case.trained()
    solves = {
        "plain": (case.linear_for(first, case.pmax), case.reference_pmax),
        "flow": (first, case.pmax),
    }
    best = first
    if steps := case.solve.reoptimize_steps:
        best = case.optimised(best, case.pmax)
        solves[f"flow, {steps} steps on"] = (best, case.pmax)
    reference = case.reference(best)
    plot, boxes = panels(len(solves), 3, (3.4, 3.9))
    brief, rows = [], []
    for box, (name, (flow, pmax)) in zip(boxes, solves.items(), strict=True):
        energies, by_well = _weights(case, flow, pmax)
        errors = Errors.of(energies, reference)
        for k, (well, weights) in enumerate(by_well.items()):
            solve = {"coordinates": name, "pmax": pmax, "cuts": well}
            spread = {"median": np.median(weights), "mean": weights.mean(), "least": weights.min()}
            unique = weights > 0.5 + 1e-9
            brief.append(
                solve | spread | {"unique": unique.sum(), "mean_error": errors.size.mean()}
            )
            rows.append(solve | {"state": errors.state, "energy": energies, "weight": weights})
            if well != _ANY:
                label = f"cuts through {well}: {unique.sum()} unique"
                box.plot(errors.state, weights, "o", ms=3, color=COLOURS[k % 7], label=label)
        box.axhline(0.5, color="0.6", lw=0.8)
        box.set(title=name, xlabel="state", ylabel="largest weight", ylim=(0, 1.02))
        plots.legend_below(box, 1)
    tables = {
        "summary": table("Projection weights", brief, _CAPTION),
        "weights": table("Every state", rows, "The largest weight of each state."),
    }
    caption, numbers = "States above the line have a unique label.", tables["weights"].columns
    return Findings(
        tables, [Figure("assignment", "The weights", caption, plot, numbers)], reference
    )
