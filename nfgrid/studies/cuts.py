"""Planes through the surface in the molecule's coordinates and in a trained flow's."""

from dataclasses import replace

import numpy as np

from nfgrid.figures import surface
from nfgrid.report.axes import shown
from nfgrid.studies.case import Case
from nfgrid.studies.findings import Findings, table

_CAPTION = (
    "How far the middle of each plane's valley moves along its first coordinate as the second "
    "varies, in units of the valley's width. Both are root mean squares, weighted by the depth "
    "below the highest level. A valley along an axis has 0."
)


def wander(across: np.ndarray, depth: np.ndarray) -> float:
    """`across` (rows, columns) is each point's place across the valley, and `depth` its weight."""
    depth = np.nan_to_num(depth).clip(0)
    if not depth.any():
        return np.nan
    middle = (depth * across).sum(axis=0) / np.maximum(depth.sum(axis=0), 1e-300)
    moved = depth * (middle - np.average(across, weights=depth)) ** 2
    return float(np.sqrt(moved.sum() / (depth * (across - middle) ** 2).sum()))


def cuts(case: Case) -> Findings:
    hamiltonian = case.hamiltonian(case.trained(), case.pmax, contracted=False)
    results, basis = hamiltonian.results(case.eigenstates(hamiltonian)), hamiltonian.basis
    sections, names = results["sections"].to_dataset(), case.problem.molecule.coordinates.names
    brief, figures = [], []
    for k, (first, second) in enumerate(sections["axes"].values):
        plane = sections.isel(plane=k)
        depth = sections.attrs["top"] - plane["height"].values
        plain = wander(plane["coordinates"].values[0, ..., first], depth[0])
        learned = wander(shown(basis.domains[first], plane["q"].values[1, ..., first]), depth[1])
        brief.append(
            {"across": names[first], "along": names[second], "plain": plain, "flow": learned}
        )
        figure = surface(results.isel(plane=[k]))
        title = f"The plane of {names[first]} and {names[second]}"
        figures.append(replace(figure, name=f"cut_{first + 1}_{second + 1}", title=title))
    return Findings({"summary": table("How far the valleys bend", brief, _CAPTION)}, figures)
