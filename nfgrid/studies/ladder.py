"""The flow and the plain coordinates in each of a study's bases, from one first training."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid.flow.iresnet import Flow
from nfgrid.studies.case import Case
from nfgrid.studies.findings import Errors
from nfgrid.training.schedule import Trained


class Ladder(NamedTuple):
    """By pmax: the flow, and the errors with it and with a linear map."""

    flows: dict[int, Flow]
    learned: dict[int, Errors]
    plain: dict[int, Errors]
    reference: xr.Dataset


class _Rung(NamedTuple):
    flow: Flow
    learned: np.ndarray
    plain: np.ndarray


def trained_in(case: Case, pmax: int) -> int:
    """With no steps to re-optimise, larger bases take the first training's maps as they are."""
    return pmax if case.solve.reoptimize_steps else min(pmax, case.pmax)


def _rung(first: Trained, contract: bool, case: Case, pmax: int) -> _Rung:
    source = trained_in(case, pmax)
    flow, linear = case.flow_for(first, source), case.linear_for(first, source)
    learned, plain = case.energies(flow, [pmax]), case.energies(linear, [pmax], contract)
    return _Rung(flow, learned[pmax], plain[pmax])


def climb(case: Case, contract: bool = False) -> Ladder:
    """`contract` puts the plain coordinates in their contracted basis."""
    first = case.trained()
    if not case.solve.reoptimize_steps:
        case.linear_for(first, case.pmax)  # several tasks share it, and read its checkpoint
    rungs = case.each(partial(_rung, first, contract), case.bases)
    reference = case.reference(rungs[max(rungs)].flow if max(rungs) > case.pmax else first.flow)
    return Ladder(
        {pmax: rung.flow for pmax, rung in rungs.items()},
        {pmax: Errors.of(rung.learned, reference) for pmax, rung in rungs.items()},
        {pmax: Errors.of(rung.plain, reference) for pmax, rung in rungs.items()},
        reference,
    )
