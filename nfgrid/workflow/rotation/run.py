"""A rotating run: the vibrational basis grows until the levels hold, and then the lines follow."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.errors import InputError
from nfgrid.host.executor import Executor
from nfgrid.rotation.constants import rotational_constants
from nfgrid.rotation.matrices import RotationMatrices
from nfgrid.runtime.folder import RunFolder
from nfgrid.settings.base import MAX_STATES
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.rotation import RotationSettings, SpectrumSettings
from nfgrid.store.grid import GridStore
from nfgrid.store.writing import ChunkedWriter, Layout, Provenance, write_store
from nfgrid.workflow.rotation import datasets, needs
from nfgrid.workflow.rotation.matrices import rotational_matrices
from nfgrid.workflow.rotation.saved import load_matrices, matrices_dataset, save_matrices
from nfgrid.workflow.rotation.tasks import LineChunks, Rotating, run_all
from nfgrid.workflow.setup import TOLERANCE

_log = logging.getLogger("nfgrid")

_CHUNK = 500_000
"""Lines in a chunk of the store."""
_GROWTH = 1.5
_MOST_RESOLVES = 4

Levels = dict[str, np.ndarray]
Resolve = Callable[[int], tuple[GridStore, xr.Dataset]]
"""Solves the vibrations again, for this many states."""


@dataclass(frozen=True, eq=False)
class Rotation:
    """The groups that rotation adds to the results, and the lines that are still to write."""

    groups: dict[str, xr.Dataset]
    lines: LineChunks | None
    executor: Executor

    def write(self, path: Path, groups: Mapping[str, xr.Dataset], provenance: Provenance) -> None:
        if self.lines is None:
            write_store(path, "results", groups, provenance)
            return
        layout = Layout(sum(self.lines.counts.values()), self.lines.size)
        writer = ChunkedWriter(path, "results", groups, provenance, {"lines": layout})
        self.lines.write(writer.sink("lines"), writer.missing("lines"), self.executor)
        writer.finish()


@dataclass(frozen=True, eq=False)
class RotatingRun:
    """`recipe` holds the whole tolerance, or none if the basis is fixed."""

    recipe: Recipe
    folder: RunFolder
    executor: Executor

    @property
    def jmax(self) -> int:
        return (self.recipe.rotation or RotationSettings()).jmax

    @property
    def tolerance(self) -> float:
        return self.recipe.solve.tolerance or TOLERANCE

    def below(self, levels: xr.Dataset) -> float:
        given = self.recipe.rotation and self.recipe.rotation.below
        return given or float(np.floor(levels["excitation"].values.max()) + 1)

    def _js(self, matrices: RotationMatrices, below: float) -> list[int]:
        """A level of the highest J may decay to one of the next, so lifetimes need that too."""
        last = needs.last_j(rotational_constants(matrices, np.arange(1)), below)
        return list(range(min(self.jmax + (matrices.dipole is not None), last) + 1))

    def _solved(self, work: Rotating, js: list[int]) -> list[Levels]:
        title = f"Levels of J = {js[0]} to {js[-1]}"
        return run_all(title, "levels of one J", work.levels, js[::-1], self.executor)[::-1]

    def _worst_errors(self, work: Rotating) -> np.ndarray:
        """The parts of the largest error. A few J are tried first, in case the basis must grow."""
        every = self._js(load_matrices(work.saved), work.below)
        js = every[: self.jmax + 1]
        for tried in (sorted({js[len(js) // 2], js[-1]}), every):
            solved = self._solved(work, tried)[: len(js)]
            errors = np.concatenate([np.zeros((1, 3)), *(x["errors"] for x in solved)])
            if (worst := errors[errors.sum(axis=1).argmax()]).sum() > self.tolerance:
                break
        return worst

    def _work(self, store: GridStore, levels: xr.Dataset, count: int, below: float) -> Rotating:
        sizes = levels.sizes["state"], levels.sizes["function"], count
        saved = self.folder.checkpoint(
            f"rotation {store.store.provenance.fingerprint[:16]} {sizes}"
        )
        if saved.load() is None:
            saved.clear()
            save_matrices(
                saved, rotational_matrices(store, levels, count, below, self.jmax, self.executor)
            )
        load_matrices.cache_clear()
        return Rotating(saved, below, self.tolerance)

    def _fits(self, store: GridStore, below: float, functions: int) -> bool:
        try:
            self.require(store.molecule, store.store.dataset("rotor"), below, functions)
        except InputError:
            return False
        return True

    def require(
        self, molecule: xr.Dataset, rotor: xr.Dataset, below: float, functions: int | None = None
    ) -> str:
        """The needs in words, from a store's groups. Refuses what cannot fit."""
        forecast = needs.Forecast(
            molecule["frequency"].values,
            needs.rigid_constants(molecule["mass"].values, np.array(rotor.attrs["reference"])),
            2 ** len(rotor.attrs["dividers"]),
            "dipole" in rotor.attrs,
            functions,
        )
        return forecast.require(self.jmax, below, self.executor.capacity, self.folder.path)

    def from_grid(self, store: GridStore, levels: xr.Dataset, resolve: Resolve) -> Rotation:
        """Takes in more states, or converges more of them, until the levels meet the tolerance."""
        below = self.below(levels)
        count = needs.rotating_states(store.molecule["frequency"].values, below)
        count, resolves, before = max(count, 2 * levels.sizes["state"]), 0, np.inf
        while True:
            states, size = levels.sizes["state"], min(levels.sizes["function"], MAX_STATES)
            if levels["excitation"].values.max() + 1 < below and states < size:
                store, levels = resolve(min(int(1.2 * states) + 2, size))
                continue
            count = (
                size if size < min(_GROWTH * count, MAX_STATES) else max(min(count, size), states)
            )
            work = self._work(store, levels, count, below)
            vibration, truncation, _ = worst = self._worst_errors(work)
            _log.info(
                "With %d vibrational states the largest error is %.2g cm⁻¹.", count, worst.sum()
            )
            own = np.nanmax(levels["error"].values, initial=0)
            if worst.sum() <= self.tolerance or worst.sum() < 1.5 * own > 1.5 * self.tolerance:
                break
            growth = _GROWTH**2 if worst.sum() > 10 * self.tolerance else _GROWTH
            if not self._fits(store, below, int(_GROWTH * count)):
                break
            gaining = load_matrices(work.saved).rotor.several_series and vibration < 0.7 * before
            if count < size and (truncation > max(self.tolerance, vibration) / 4 or gaining):
                count, before = int(_GROWTH * count), vibration
            elif (
                self.recipe.solve.tolerance and own <= self.tolerance and resolves < _MOST_RESOLVES
            ):
                resolves += 1
                store, levels = resolve(min(int(growth * states) + 2, size))
                if levels.sizes["function"] == size:  # as from a store, whose basis cannot grow
                    resolves = _MOST_RESOLVES
            else:
                break
        return self._finished(work, store.store.dataset("rotor"), levels)

    def from_matrices(
        self, matrices: RotationMatrices, rotor: xr.Dataset, levels: xr.Dataset
    ) -> Rotation:
        saved = self.folder.checkpoint("stored matrices")
        save_matrices(saved, matrices)
        load_matrices.cache_clear()
        return self._finished(Rotating(saved, self.below(levels), self.tolerance), rotor, levels)

    def _finished(self, work: Rotating, rotor: xr.Dataset, levels: xr.Dataset) -> Rotation:
        matrices, spectrum = load_matrices(work.saved), self.recipe.spectrum or SpectrumSettings()
        manifolds = self._solved(work, self._js(matrices, work.below))
        states, numbers = datasets.states_dataset(
            matrices, manifolds[: self.jmax + 1], float(levels["energy"].values[0])
        )
        if not states.sizes["state"]:
            raise InputError(
                f"The nuclei allow no level with J ≤ {self.jmax} below {work.below:g} cm⁻¹. Raise "
                "rotation.jmax or rotation.below."
            )
        states.attrs = {"jmax": self.jmax, "below": work.below, "temperature": spectrum.temperature}
        partition = datasets.partition_dataset(states, spectrum.temperature)
        states.attrs["partition"] = float(partition["Q"].sel(temperature=spectrum.temperature))
        lines = None
        if matrices.dipole is not None:
            lines = self._lines(work, [len(x["energy"]) for x in manifolds], states, numbers)
        states.attrs["lines"] = sum(lines.counts.values()) if lines else 0
        if lines is not None:
            datasets.warn_of_partition(states, spectrum.temperature)
        self._warn_of_shortfall(states, len(matrices.energy))
        groups = {
            "rotor": rotor,
            "matrices": matrices_dataset(matrices),
            "states": states,
            "bands": datasets.bands_dataset(matrices, work.below),
            "partition": partition,
        }
        return Rotation(groups, lines, self.executor)

    def _lines(
        self, work: Rotating, sizes: list[int], states: xr.Dataset, numbers: list[np.ndarray]
    ) -> LineChunks | None:
        """Computes every line, and gives the states their lifetimes."""
        pairs = [(j, k) for j in range(len(numbers)) for k in (j, j + 1) if 0 < k < len(sizes)]
        pairs = [pair for pair in pairs if all(sizes[j] for j in pair)]
        largest = sorted(pairs, key=lambda pair: -sizes[pair[0]] * sizes[pair[1]] * (1 + pair[0]))
        found = run_all("Lines", "lines of two J", work.lines, largest, self.executor)
        decay, counts = np.zeros(states.sizes["state"]), dict.fromkeys(pairs, 0)
        for pair, (count, rates) in zip(largest, found, strict=True):
            rows = np.concatenate([numbers[j] for j in sorted(set(pair)) if j <= self.jmax])
            decay[rows[: len(rates)]] += rates[: len(rows)]
            counts[pair] = count * (pair[1] <= self.jmax)
        with np.errstate(divide="ignore"):
            states["lifetime"] = ("state", 1 / decay)
        counts = {pair: count for pair, count in counts.items() if count}
        needed = states[["excitation", "degeneracy"]]
        return LineChunks(work, counts, numbers, needed, _CHUNK) if counts else None

    def _warn_of_shortfall(self, states: xr.Dataset, functions: int) -> None:
        short = states.isel(state=states["error"].values > self.tolerance)
        if short.sizes["state"] and self.recipe.solve.tolerance:
            _log.warning(
                "%d rotating levels, from %.0f cm⁻¹ and J = %d, fall short of the tolerance of %g "
                "cm⁻¹ with %d vibrational functions; the largest error is %.2g. Lower "
                "rotation.jmax or rotation.below, or run the recipe with a larger basis.",
                short.sizes["state"],
                short["excitation"].values.min(),
                short["J"].values.min(),
                self.tolerance,
                functions,
                short["error"].values.max(),
            )
