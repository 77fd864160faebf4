"""Quantum numbers: the product of one-dimensional functions that each state is most like.

A label names one normalised function, and the states are orthonormal. So at most one state has a
weight above ½ on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid.analysis.cuts import cut_functions, cuts_dataset, widened
from nfgrid.analysis.wells import DELOCALISED, homes
from nfgrid.basis.polyad import Basis
from nfgrid.flow.flow import Flow
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.survey.prepared import PreparedMolecule

_BEAM = 200
"""Partial products that are followed. None with a weight above 1/200 can be missed."""
_OFF_CENTRE = 0.3
"""A well this far along a reflected axis is one of a pair, whose levels are tunnelling doublets."""


class Projection(NamedTuple):
    """The two largest weights of each state (states, 2), and their products (states, 2, d)."""

    weights: np.ndarray
    quanta: np.ndarray


def largest_products(
    quanta: np.ndarray, vectors: np.ndarray, overlaps: Sequence[np.ndarray]
) -> Projection:
    """`overlaps` holds, for each axis, ⟨basis function | new function⟩.

    The axes are projected in turn. The norm of a partial product bounds every weight that can
    follow from it, so only the largest are kept, and no full product space is ever held.
    """
    steps, rows = [], quanta
    for overlap in overlaps:
        rest, places = np.unique(rows[:, 1:], axis=0, return_inverse=True)
        steps.append((overlap, rows[:, 0], places.ravel(), len(rest)))
        rows = rest
    states = vectors.shape[1]
    found = Projection(np.zeros((states, 2)), np.zeros((states, 2, len(steps)), int))
    for state, vector in enumerate(vectors.T):
        amplitudes, products = vector[None], np.zeros((1, 0), int)
        for overlap, degrees, places, width in steps:
            table = np.zeros((len(amplitudes), len(overlap), width))
            table[:, degrees, places] = amplitudes
            amplitudes = (overlap.T @ table).reshape(-1, width)
            norms = np.einsum("ij,ij->i", amplitudes, amplitudes)
            kept = np.argsort(-norms, kind="stable")[:_BEAM]
            parents, n = np.divmod(kept, overlap.shape[1])
            amplitudes, products = amplitudes[kept], np.column_stack([products[parents], n])
        found.weights[state, : len(kept)] = norms[kept[:2]]
        found.quanta[state, : len(kept)] = products[:2]
    return found


def _overlap(basis: Basis, axis: int, coefficients: np.ndarray) -> np.ndarray:
    count = basis.polyad.counts[axis]
    if basis.contraction is None:
        return coefficients[:count]
    own = basis.contraction[axis][:, :count]
    return own.T @ coefficients[: len(own)]


def project(
    problem: PreparedMolecule, flow: Flow, basis: Basis, vectors: np.ndarray, well: int = 0
) -> Projection:
    """Projects eigenvectors (size, states) on all products of the cuts through one well.

    `flow` is any map, and `basis` the one of the vectors. `quanta` counts each cut's functions
    from 0, in whichever well they lie.
    """
    wide = basis if basis.contraction is not None else widened(basis)
    cuts = cuts_dataset(problem, flow, wide)
    overlaps = [
        _overlap(basis, axis, cut_functions(cuts, problem.energy_limits, wide, well, axis)[0])
        for axis in range(len(basis.families))
    ]
    return largest_products(basis.polyad.quanta, vectors, overlaps)


def _doublets(cuts: xr.Dataset, basis: Basis) -> np.ndarray:
    reflected = (np.array(basis.polyad.parities) > 0) & (np.array(basis.domains) == "line")
    return reflected & (np.abs(cuts["origin"].values) > _OFF_CENTRE)


def _candidates(
    cuts: xr.Dataset,
    energy_limits: EnergyLimits,
    stored: Basis,
    basis: Basis,
    vectors: np.ndarray,
    well: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Weights and labels (states, 2) among the functions that lie in one well.

    The lowest well's cuts also supply the delocalised functions.
    """
    overlaps, words, roaming = [], [], []
    for axis, doublet in enumerate(_doublets(cuts, basis)[well]):
        coefficients, probabilities = cut_functions(cuts, energy_limits, stored, well, axis)
        home = homes(probabilities)
        kept = (home == well) | ((home < 0) & (well == 0))
        if not kept.any():
            return np.zeros((vectors.shape[1], 0)), np.zeros((vectors.shape[1], 0), object)
        quanta = np.where(home < 0, np.arange(len(home)), np.cumsum(home == well) - 1)[kept]
        # At J = 0 a straight molecule has no vibrational angular momentum, so its quanta are even.
        quanta *= 2 if cuts["straight"].values[well, axis] else 1
        overlaps.append(_overlap(basis, axis, coefficients[:, kept]))
        words.append([f"{n // 2}{'+-'[n % 2]}" if doublet else str(n) for n in quanta])
        roaming.append(home[kept] < 0)
    name = f"{cuts['well'].values[well]} " * (cuts.sizes["well"] > 1)

    def label(product: np.ndarray) -> str:
        free = [flags[n] for flags, n in zip(roaming, product, strict=True)]
        numbers = (
            names[n] + "*" * bool(star) for names, n, star in zip(words, product, free, strict=True)
        )
        return (f"{DELOCALISED} " if any(free) else name) + " ".join(numbers)

    found = largest_products(basis.polyad.quanta, vectors, overlaps)
    labels = np.array([[label(product) for product in pair] for pair in found.quanta], object)
    return found.weights, labels


def assign(
    cuts: xr.Dataset,
    energy_limits: EnergyLimits,
    stored: Basis,
    pmax: int,
    vectors: np.ndarray,
    probabilities: np.ndarray,
) -> xr.Dataset:
    """The labels of eigenvectors at `pmax`, given their probability in each well (wells, states).

    `stored` is the basis that the cuts were made for.
    """
    wells, basis = cuts["well"].values, stored.at(pmax)
    found = [_candidates(cuts, energy_limits, stored, basis, vectors, n) for n in range(len(wells))]
    weights, labels = map(np.hstack, zip(*found, strict=True))
    best = np.argsort(-weights, axis=1, kind="stable")[:, :2]
    weights, labels = (np.take_along_axis(x, best, axis=1) for x in (weights, labels))
    labels[weights == 0] = ""
    variables = {
        "label": labels[:, 0],
        "weight": weights[:, 0],
        # Two states that share a function equally must not both pass by rounding.
        "unique": weights[:, 0] > 0.5 + 1e-9,
        "runner_up": labels[:, 1],
        "runner_up_weight": weights[:, 1],
    }
    if len(wells) > 1:
        variables["well"] = np.array([*wells, DELOCALISED], object)[homes(probabilities)]
    assigned = xr.Dataset({name: ("state", values) for name, values in variables.items()})
    return assigned.assign(motion=("axis", _legend(cuts, basis)))


def _legend(cuts: xr.Dataset, basis: Basis) -> np.ndarray:
    """What each position of a label stands for."""
    straight = cuts["straight"].values.sum(axis=0)
    doublets = _doublets(cuts, basis).sum(axis=0)
    return np.array(
        [
            motion + " (even where straight)" * bool(even) + " (± for tunnelling)" * bool(split)
            for motion, even, split in zip(cuts["motion"].values, straight, doublets, strict=True)
        ],
        object,
    )
