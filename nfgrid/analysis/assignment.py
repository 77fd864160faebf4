"""Quantum numbers: the product of one-dimensional functions that each state is most like.

A label names one normalised function, and the states are orthonormal. So at most one state has a
weight above ½ on it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid.analysis.cuts import cut_functions, cuts_dataset, widened
from nfgrid.analysis.modes import Labeller, Oscillators
from nfgrid.analysis.wells import DELOCALISED, homes
from nfgrid.basis.families import functions
from nfgrid.basis.polyad import Basis
from nfgrid.flow.flow import Flow
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.survey.prepared import PreparedMolecule

_BEAM = 200
"""Partial products that are followed. None with a weight above 1/200 can be missed."""
_SLIGHT = 1e-3
_OFF_CENTRE = 0.3
"""A well this far along a reflected axis is one of a pair, whose levels are tunnelling doublets."""


class Projection(NamedTuple):
    """The two largest weights of each state (states, 2), and their products (states, 2, d)."""

    weights: np.ndarray
    quanta: np.ndarray


def leading_products(
    quanta: np.ndarray, vectors: np.ndarray, overlaps: Sequence[np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's largest amplitudes (states, count), and their products (states, count, d).

    `overlaps` holds, for each axis, ⟨basis function | new function⟩. The axes are projected in
    turn. The norm of a partial product bounds every weight that can follow from it, so only the
    largest are kept, and no full product space is ever held.
    """
    if len(overlaps) > 6:  # there the tables below would be too wide
        large = np.abs(vectors).max(axis=1) > _SLIGHT
        quanta, vectors = quanta[large], vectors[large]
    steps, rows = [], quanta
    for overlap in overlaps:
        rest, places = np.unique(rows[:, 1:], axis=0, return_inverse=True)
        steps.append((overlap, rows[:, 0], places.ravel(), len(rest)))
        rows = rest
    states = vectors.shape[1]
    found = np.zeros((states, count)), np.zeros((states, count, len(steps)), int)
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
        found[0][state, : len(kept)] = amplitudes[:count, 0]
        found[1][state, : len(kept)] = products[:count]
    return found


def largest_products(
    quanta: np.ndarray, vectors: np.ndarray, overlaps: Sequence[np.ndarray]
) -> Projection:
    """The two leading products of each state."""
    amplitudes, products = leading_products(quanta, vectors, overlaps, 2)
    return Projection(amplitudes**2, products)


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
    cuts = cuts_dataset(problem, flow, wide, modes=False)
    overlaps = [
        _overlap(basis, axis, cut_functions(cuts, problem.energy_limits, wide, well, axis)[0])
        for axis in range(len(basis.families))
    ]
    return largest_products(basis.polyad.quanta, vectors, overlaps)


def _doublets(cuts: xr.Dataset, basis: Basis) -> np.ndarray:
    reflected = (np.array(basis.polyad.parities) > 0) & (np.array(basis.domains) == "line")
    return reflected & (np.abs(cuts["origin"].values) > _OFF_CENTRE)


class _Ladder(NamedTuple):
    """The functions of one axis's cut that lie in one well, or roam over several."""

    coefficients: np.ndarray
    quanta: np.ndarray
    roaming: np.ndarray
    width: float
    """Of the lowest, in q."""


def _ladder(
    cuts: xr.Dataset, energy_limits: EnergyLimits, basis: Basis, well: int, axis: int
) -> _Ladder:
    """The lowest well's cuts also supply the delocalised functions. Signs are an oscillator's."""
    coefficients, probabilities = cut_functions(cuts, energy_limits, basis, well, axis)
    home = homes(probabilities)
    kept = (home == well) | ((home < 0) & (well == 0))
    quanta = np.where(home < 0, np.arange(len(home)), np.cumsum(home == well) - 1)[kept]
    if not kept.any():
        return _Ladder(coefficients[:, kept], quanta, kept[kept], np.nan)
    known = ~np.isnan(cuts["nodes"].values[axis])
    q, weight = (cuts[name].values[axis, known] for name in ("nodes", "weight"))
    values = coefficients[:, kept].T @ functions(basis.families[axis], len(coefficients), q)[0]
    q = q - cuts["origin"].values[well, axis]
    q = np.sin(q) if basis.domains[axis] == "circle" else q
    signs = np.cumprod(np.where((values[1:] * values[:-1]) @ (q * weight) < 0, -1, 1))
    first, second = np.array([q, q * q]) @ (values[0] ** 2 * weight)
    signed = coefficients[:, kept] * np.append(1, signs)
    return _Ladder(signed, quanta, home[kept] < 0, float(np.sqrt(max(second - first**2, 1e-12))))


def _in_modes(
    cuts: xr.Dataset,
    well: int,
    ladders: list[_Ladder],
    amplitudes: np.ndarray,
    products: np.ndarray,
) -> list[tuple[str, float]]:
    """Each state's label in the normal modes of one well, and its weight."""
    copies, straight = cuts["copies"].values[well], cuts["straight"].values[well]
    widths = np.where((copies > 1) | straight, np.nan, [ladder.width for ladder in ladders])
    steps, numbers = cuts["mode_step"].values[well], cuts["mode_number"].values[well]
    name = Labeller(Oscillators.of(steps, numbers, widths, straight))
    pairs = list(zip(ladders, np.moveaxis(products, -1, 0), strict=True))
    quanta, tags = np.divmod(np.stack([ladder.quanta[n] for ladder, n in pairs], -1), copies)
    at_home = ~np.any([ladder.roaming[n] for ladder, n in pairs], axis=0)
    return list(map(name, amplitudes * at_home, quanta * (1 + straight), tags))


def _candidates(
    cuts: xr.Dataset,
    energy_limits: EnergyLimits,
    stored: Basis,
    basis: Basis,
    vectors: np.ndarray,
    well: int,
) -> tuple[np.ndarray, np.ndarray, list[tuple[str, float]]]:
    """Weights and labels (states, 2) among the functions of one well, and those in its modes."""
    states, doublets = vectors.shape[1], _doublets(cuts, basis)[well]
    ladders = [_ladder(cuts, energy_limits, stored, well, k) for k in range(len(doublets))]
    modes = [("", 0.0)] * states
    if not all(len(ladder.quanta) for ladder in ladders):
        return np.zeros((states, 0)), np.zeros((states, 0), object), modes
    # At J = 0 a straight molecule has no vibrational angular momentum, so its quanta are even.
    factors = 1 + cuts["straight"].values[well]
    words = [
        [f"{n // 2}{'+-'[n % 2]}" if doublet else str(n) for n in ladder.quanta * factor]
        for ladder, doublet, factor in zip(ladders, doublets, factors, strict=True)
    ]
    name = f"{cuts['well'].values[well]} " * (cuts.sizes["well"] > 1)

    def label(product: np.ndarray) -> str:
        free = [ladder.roaming[n] for ladder, n in zip(ladders, product, strict=True)]
        numbers = (
            names[n] + "*" * bool(star) for names, n, star in zip(words, product, free, strict=True)
        )
        return (f"{DELOCALISED} " if any(free) else name) + " ".join(numbers)

    overlaps = [_overlap(basis, k, ladder.coefficients) for k, ladder in enumerate(ladders)]
    amplitudes, products = leading_products(basis.polyad.quanta, vectors, overlaps, _BEAM)
    labels = np.array([[label(product) for product in row[:2]] for row in products], object)
    if "mode_step" in cuts:
        modes = _in_modes(cuts, well, ladders, amplitudes, products)
    return amplitudes[:, :2] ** 2, labels, modes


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
    wells, basis, home = cuts["well"].values, stored.at(pmax), homes(probabilities)
    found = [_candidates(cuts, energy_limits, stored, basis, vectors, n) for n in range(len(wells))]
    weights, labels = (np.hstack([row[k] for row in found]) for k in range(2))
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
        variables["well"] = np.array([*wells, DELOCALISED], object)[home]
    if "mode_step" in cuts:
        modes = [found[n][2][state] if n >= 0 else ("", 0.0) for state, n in enumerate(home)]
        variables["modes"] = np.array([label for label, _ in modes], object)
        variables["modes_weight"] = np.array([weight for _, weight in modes])
        legend = {"legend": _modes_legend(cuts)}
    columns = {
        name: ("state", values, legend if name == "modes" else {})
        for name, values in variables.items()
    }
    return xr.Dataset(columns).assign(motion=("axis", _legend(cuts, basis)))


def _modes_legend(cuts: xr.Dataset) -> str:
    """Each well's modes, as "ν1 3437 (A1'), ν2 2775 (E')"."""
    texts = []
    for well, name in enumerate(cuts["well"].values):
        numbers, firsts = np.unique(cuts["mode_number"].values[well], return_index=True)
        frequencies, species = (
            cuts[v].values[well, firsts] for v in ("mode_frequency", "mode_irrep")
        )
        rows = zip(numbers, frequencies, species, strict=True)
        text = ", ".join(f"ν{k} {frequency:.0f} ({irrep})" for k, frequency, irrep in rows)
        texts.append(f"{name}: " * (cuts.sizes["well"] > 1) + text)
    return "; ".join(texts)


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
