"""Vibrational functions for K > 0, where the J = 0 states do not serve as they are.

They are the J = 0 states times a factor, which gives them the right form at a straight angle or
after a full twist, combined so that the energy is diagonal again.
"""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.rotation.body.rotor import Rotor
from nfgrid.rotation.integrals import Functions, Grid
from nfgrid.rotation.quanta import with_bend

_DEPENDENT = 1e-6
"""Combinations of normalised functions with a smaller squared norm are left out."""
_KEPT = 0.6
"""The share of the J = 0 states, and as many of each series, that go on to rotate."""
_UNKNOWN = 1000.0
"""The error of a function that a smaller set lacks."""


class States(NamedTuple):
    """J = 0 states, ascending. Energies are in cm⁻¹ above the lowest; vectors (size, states)."""

    vectors: np.ndarray
    masks: np.ndarray
    energy: np.ndarray
    error: np.ndarray
    label: np.ndarray
    role: np.ndarray | None = None
    """Given where the last are response functions; see `RotationMatrices`."""


class Described(NamedTuple):
    """Functions, with the energy, error and label of each."""

    functions: Functions
    energy: np.ndarray
    error: np.ndarray
    label: np.ndarray


def as_they_are(states: States) -> Described:
    order = np.argsort(states.masks, kind="stable")
    functions = Functions(((0, 0, states.vectors[:, order]),), 0 * order, states.masks[order])
    return Described(functions, states.energy[order], states.error[order], states.label[order])


def _eigenpairs(overlap: np.ndarray, energy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = np.diag(overlap) ** -0.5
    norms, vectors = np.linalg.eigh(scale[:, None] * overlap * scale)
    vectors = scale[:, None] * vectors[:, norms > _DEPENDENT] / np.sqrt(norms[norms > _DEPENDENT])
    values, mixing = np.linalg.eigh(vectors.T @ energy @ vectors)
    return values, vectors @ mixing


def _with_bends_counted(rotor: Rotor, series: int, labels: np.ndarray) -> np.ndarray:
    """Among ascending functions that are otherwise alike, the bend has ℓ, ℓ + 2, … quanta."""
    if rotor.motion != "straight":
        return labels
    seen, counted = Counter[str](), labels.copy()
    for n, label in enumerate(labels):
        seen[alike := with_bend(label, 0, 0)] += 1
        counted[n] = with_bend(label, series + 2 * seen[alike] - 2, series)
    return counted


def with_series(grid: Grid, states: States, executor: Executor) -> Described:
    """The J = 0 states, and the functions of the rotor's other series."""
    count, factors = len(states.masks), grid.rotor.factors(np.zeros(0))
    factor, parent = np.divmod(np.arange(len(factors) * count), count)
    series, flips = np.array([f[:2] for f in factors])[factor].T
    order = np.lexsort((masks := states.masks[parent] ^ flips, series))
    factor, parent, series, masks = (x[order] for x in (factor, parent, series, masks))
    starts = np.flatnonzero(np.diff(factor, prepend=-1) | np.diff(masks, prepend=-1))
    runs = zip(starts.tolist(), np.split(parent, starts[1:]), strict=True)
    raw = Functions(tuple((factor[n], n, states.vectors[:, p]) for n, p in runs), series, masks)
    with task("Vibrational functions for K > 0", grid.chunks) as bar:
        step = ("vibration at K > 0", partial(grid.vibration, raw))
        sums = executor.sum([step], range(grid.chunks), lambda _: bar.advance())

    limit, shift = states.energy[int(_KEPT * (count - 1))], np.zeros(count)
    parts: list[tuple[int, int, np.ndarray]] = []
    found: list[tuple[np.ndarray, ...]] = []
    for ((number, mask), rows), (overlap, energy) in zip(raw.blocks.items(), sums, strict=True):
        own, first = parent[rows], sum(len(x[0]) for x in found)
        if not number:  # the best J = 0 energies take the place of this grid's, in every series
            shift[own] = states.energy[own] - np.diag(energy) / np.diag(overlap)
            kept = own[states.energy[own] <= limit]
            parts.append((0, first, states.vectors[:, kept]))
            values, error, label = states.energy[kept], states.error[kept], states.label[kept]
        else:
            values, mixing = _eigenpairs(overlap, energy)
            fewer = np.ix_(*[own < max(0.75 * count, own.min() + 1)] * 2)
            rough = np.append(_eigenpairs(overlap[fewer], energy[fewer])[0], values + _UNKNOWN)
            shares = (overlap @ mixing) ** 4 / np.diag(overlap)[:, None] ** 2
            shares /= shares.sum(axis=0)
            error = states.error[own] @ shares + np.abs(rough[: len(values)] - values)
            values = values + shift[own] @ shares
            label = _with_bends_counted(
                grid.rotor, number, states.label[own[shares.argmax(axis=0)]]
            )
            values, error, label, mixing = (
                x[..., values <= limit] for x in (values, error, label, mixing)
            )
            for f in np.unique(factor[rows]):
                used = factor[rows] == f
                parts.append((f, first, states.vectors[:, own[used]] @ mixing[used]))
        found.append(
            (np.full(len(values), number), np.full(len(values), mask), values, error, label)
        )
    series, masks, *described = map(np.concatenate, zip(*found, strict=True))
    return Described(Functions(tuple(parts), series, masks), *described)
