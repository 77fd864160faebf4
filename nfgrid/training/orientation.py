"""Gives each axis of a trained flow a motion of its own.

A rotation among Hermite axes of equal weight and parity maps the polyad basis onto itself, so
training cannot fix it. Labels depend on it.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from nfgrid.analysis.wells import reference
from nfgrid.basis.shells import stretches
from nfgrid.flow.flow import Flow
from nfgrid.survey.minima import hessian
from nfgrid.survey.prepared import PreparedMolecule

_UNCHANGED = 1e-5
"""A flow that is this close to its orientation is kept bit for bit."""


def _classes(flow: Flow) -> np.ndarray:
    """Axes that may be mixed have one number. A chain keeps its stretches, x's and y's apart."""
    axes = np.arange(d := len(flow.ranges.parities))
    sides = np.where(axes < stretches(d), 0, 1 + (d - axes) % 2)
    return 3 * np.array(flow.ranges.parities) + flow.axial * sides


def _normal_modes(problem: PreparedMolecule, flow: Flow, r: np.ndarray) -> np.ndarray:
    """For each Hermite axis, the displacement of r in the normal mode that is most like it."""
    ranges, molecule = flow.ranges, problem.molecule
    force = hessian(molecule, problem.survey.wells[0].r)
    g_matrix, modes = molecule.g_matrix(r[None])[0], ranges.frame.copy()
    for number in set(_classes(flow)[ranges.hermite]):
        axes = np.flatnonzero(ranges.hermite & (_classes(flow) == number))
        frame = ranges.frame[:, axes]
        inertia = np.linalg.inv(frame.T @ g_matrix @ frame)
        vectors = scipy.linalg.eigh(frame.T @ force @ frame, inertia)[1]
        energy_shares = vectors * (inertia @ vectors)
        vectors = vectors[:, linear_sum_assignment(energy_shares, maximize=True)[1]]
        modes[:, axes] = frame @ (vectors * np.where(np.diag(vectors) < 0, -1, 1))
    return modes


def oriented(problem: PreparedMolecule, flow: Flow) -> Flow:
    """The same levels, with the axes as near as they can be to the lowest well's normal modes.

    The axes of a linear map are the molecule's own coordinates, and stay so.
    """
    ranges, groups = flow.ranges, dict[tuple[int, int], list[int]]()
    for k in np.flatnonzero(ranges.hermite):
        groups.setdefault((problem.weights[k], _classes(flow)[k]), []).append(int(k))
    if flow.linear or all(len(axes) == 1 for axes in groups.values()):
        return flow
    r, q = reference(problem, flow)
    directions = np.linalg.solve(flow.image(q[None]).jacobian[0], _normal_modes(problem, flow, r))
    rotation = np.eye(len(q))
    for axes in (axes for axes in groups.values() if len(axes) > 1):
        block = directions[np.ix_(axes, axes)]
        rotation[np.ix_(axes, axes)] = scipy.linalg.polar(block / np.linalg.norm(block, axis=0))[0]
    if flow.axial:  # each y exactly as its x
        x = stretches(len(q))
        rotation[x:, x:] = np.kron(rotation[x::2, x::2], np.eye(2))
    if np.abs(rotation - np.eye(len(q))).max() < _UNCHANGED:
        return flow
    return replace(flow, ranges=replace(ranges, turn=ranges.turn @ rotation))
