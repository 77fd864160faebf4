"""A trained flow in a store of its own, and its reuse for another run."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.errors import InputError
from nfgrid.flow.flow import Flow
from nfgrid.store.flows import read_flow
from nfgrid.store.reading import open_store
from nfgrid.store.writing import Provenance, write_store
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.training.trainer import History
from nfgrid.workflow.transfer import molecule_dataset, problem_flow_dataset


def history_dataset(history: History) -> xr.Dataset:
    return xr.Dataset(
        {
            "loss": ("step", np.array(history.loss, float)),
            "check": ("step", np.array(history.check, float)),
            "pmax": ("step", np.array(history.pmax, int)),
            "seconds": ("step", np.array(history.seconds, float)),
        }
    )


def write_flow(
    path: Path, problem: PreparedMolecule, flow: Flow, history: xr.Dataset, provenance: Provenance
) -> Path:
    groups = {"flow": problem_flow_dataset(problem, flow), "molecule": molecule_dataset(problem)}
    return write_store(path, "flow", {**groups, "history": history}, provenance)


def saved_system(source: str) -> str | None:
    """The `system` of the coordinates that a store's flow was trained in."""
    return open_store(source).dataset("flow").attrs.get("coordinates")


def adopt_saved_flow(problem: PreparedMolecule, source: str) -> tuple[PreparedMolecule, Flow]:
    """The flow of any store, for this molecule or an isotopologue in the same coordinates."""
    dataset = open_store(source).dataset("flow")
    check_coordinates(problem, dataset.attrs.get("coordinates"), dataset.attrs.get("kinds"), source)
    return adopt_flow(problem, read_flow(dataset, source), source)


def check_coordinates(problem: PreparedMolecule, system: Any, kinds: Any, source: str) -> None:
    """Refuses a flow that was trained in coordinates of another `system` or other `kinds`."""
    ours = problem.molecule.coordinates
    if (system, list(kinds or ())) != (ours.system, list(ours.kinds)):
        raise InputError(
            f"The flow in {source} is for other coordinates ({system or 'electronic'}) than "
            f'this molecule\'s ({ours.system}). Set molecule.coordinates, to "zmatrix" for a '
            "file's own, or leave out flow.source."
        )


def adopt_flow(problem: PreparedMolecule, flow: Flow, source: str) -> tuple[PreparedMolecule, Flow]:
    """The problem and the flow in the flow's intervals, with the symmetry that they share."""
    # Its intervals become this run's, so they must hold this surface's wells.
    for well in problem.survey.wells:
        if np.any((well.r < flow.ranges.low) | (well.r > flow.ranges.high)):
            raise InputError(
                f"The flow in {source} does not reach the minimum at "
                f"{problem.molecule.describe(well.r)}. Leave out flow.source."
            )
    return problem.adopt(flow)
