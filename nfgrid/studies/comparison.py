"""The errors of a flow and of the plain coordinates in each of a study's bases."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid import TrainedFlow
from nfgrid.studies.case import Case
from nfgrid.studies.findings import Errors


class Comparison(NamedTuple):
    """For each pmax: the flow, the levels' errors with it, and those with a linear map."""

    flows: dict[int, TrainedFlow]
    learned: dict[int, Errors]
    plain: dict[int, Errors]
    reference: xr.Dataset


def trained_in(case: Case, pmax: int) -> int:
    """Where the maps for a basis are trained: there, unless `solve.reoptimize_steps` is 0."""
    return pmax if case.solve.reoptimize_steps else min(pmax, case.pmax)


def _solved(
    first: TrainedFlow, contracted: bool | None, case: Case, pmax: int
) -> tuple[TrainedFlow, np.ndarray, np.ndarray]:
    source = trained_in(case, pmax)
    flow, linear = case.flow_for(first, source), case.linear_for(first, source)
    return flow, case.energies(flow, pmax), case.energies(linear, pmax, contracted)


def compare(case: Case, contracted: bool | None = None) -> Comparison:
    """Solves each of the study's bases with a flow and with a linear map, both trained for it.

    With `contracted`, the linear map is solved in the contracted basis.
    """
    first = case.trained()
    if not case.solve.reoptimize_steps:
        case.linear_for(first, case.pmax)  # several tasks share it, and read its checkpoint
    found = case.each(partial(_solved, first, contracted), case.bases)
    reference = case.reference(found[max(found)][0] if max(found) > case.pmax else first)
    return Comparison(
        {pmax: flow for pmax, (flow, _, _) in found.items()},
        {pmax: Errors.of(learned, reference) for pmax, (_, learned, _) in found.items()},
        {pmax: Errors.of(plain, reference) for pmax, (_, _, plain) in found.items()},
        reference,
    )
