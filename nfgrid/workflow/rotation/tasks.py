"""One task for each J, each pair of J and each chunk of lines. Each saves its own result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.rotation.manifold import Manifold, solve_manifold
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.spectra.lines import Lines, lines_between
from nfgrid.spectra.thermal import intensities
from nfgrid.store.writing import Sink
from nfgrid.workflow.rotation.saved import load_matrices, loaded

Pair = tuple[int, int]


def run_all(
    title: str, name: str, work: Callable[[Any], Any], items: Sequence[Any], executor: Executor
) -> list[Any]:
    with task(title, len(items)) as bar:
        return executor.map([(name, work)], items, lambda *_: bar.advance())


@dataclass(frozen=True)
class Rotating:
    """The work on one set of matrices, which `saved` holds. Its children hold the results."""

    saved: CheckpointFile
    below: float
    tolerance: float

    def _manifold(self, j: int) -> CheckpointFile:
        return self.saved.child(f"J = {j}")

    def _pair(self, pair: Pair) -> CheckpointFile:
        return self.saved.child(f"lines {pair}")

    def levels(self, j: int) -> dict[str, np.ndarray]:
        if found := self._manifold(j).load():
            return Manifold.of_arrays(found[0]).levels
        manifold = solve_manifold(load_matrices(self.saved), j, self.below, self.tolerance)
        self._manifold(j).save(manifold.arrays(), {})
        return manifold.levels

    def lines(self, pair: Pair) -> tuple[int, np.ndarray]:
        """How many lines two J have, and the rate at which they empty each upper level."""
        if found := self._pair(pair).load():
            lines = Lines(**found[0])
        else:
            low, high = (Manifold.of_arrays(loaded(self._manifold(j))[0]) for j in pair)
            lines = lines_between(load_matrices(self.saved), pair[0], low, pair[1], high)
            self._pair(pair).save(lines._asdict(), {})
        return len(lines.upper), np.bincount(lines.upper, lines.einstein_a)

    def saved_lines(self, pair: Pair) -> Lines:
        return Lines(**loaded(self._pair(pair))[0])


@dataclass(frozen=True, eq=False)
class LineChunks:
    """All the lines in a row, cut into chunks of `size`.

    `counts` gives the lines of each pair of J, and `numbers` the states of each J, from 0.
    """

    work: Rotating
    counts: dict[Pair, int]
    numbers: list[np.ndarray]
    states: xr.Dataset
    size: int

    def __call__(self, index: int) -> dict[str, np.ndarray]:
        parts, start = [], index * self.size
        for pair, count in self.counts.items():
            if -self.size < start < count:
                lines = [x[max(start, 0) : start + self.size] for x in self.work.saved_lines(pair)]
                numbers = np.concatenate([self.numbers[j] for j in pair])
                parts.append((numbers[lines[0]], numbers[lines[1]], lines[2]))
            start -= count
        upper, lower, einstein_a = map(np.concatenate, zip(*parts, strict=True))
        energy, weights = self.states["excitation"].values, self.states["degeneracy"].values
        wavenumber, told = energy[upper] - energy[lower], self.states.attrs
        thermal = energy[lower], told["temperature"], told["partition"]
        return {
            "upper": upper + 1,
            "lower": lower + 1,
            "wavenumber": wavenumber,
            "einstein_a": einstein_a,
            "intensity": intensities(wavenumber, einstein_a, weights[upper], *thermal),
        }

    def _write(self, sink: Sink, index: int) -> None:
        sink(index, self(index))

    def write(self, sink: Sink, missing: list[int], executor: Executor) -> None:
        run_all("Writing the lines", "write lines", partial(self._write, sink), missing, executor)
