"""The lines of a results store, read a chunk at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nfgrid.errors import InputError
from nfgrid.spectra.thermal import intensities, partition_function
from nfgrid.store.reading import open_store

COLUMNS = ("upper", "lower", "wavenumber", "einstein_a", "intensity")

Chunk = dict[str, np.ndarray]

_HELD = 2_000_000
"""About the most lines that are sorted at once."""


def _joined(chunks: list[Chunk]) -> Chunk:
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in COLUMNS}


def _taken(chunk: Chunk, rows: np.ndarray | slice) -> Chunk:
    return {name: values[rows] for name, values in chunk.items()}


def _ascending(chunk: Chunk) -> Chunk:
    return _taken(chunk, np.argsort(chunk["wavenumber"], kind="stable"))


_NONE = {name: np.zeros(0, int if name in COLUMNS[:2] else float) for name in COLUMNS}


class LineList:
    """Its intensities are at `temperature`, in K; by default that of the run.

    Unless lines are `needed`, a store of rotating levels alone is an empty list.
    """

    def __init__(
        self, source: str | Path, temperature: float | None = None, needed: bool = True
    ) -> None:
        self.store = open_store(source, "results")
        if "states" not in self.store.groups or (needed and "lines" not in self.store.groups):
            raise InputError(
                f"{self.store.source.name} holds no lines. Run a recipe that has molecule.dipole "
                "and a rotation.jmax above 0, such as h2s_spectrum."
            )
        self.states = self.store.dataset("states")
        self.temperature: float = temperature or self.states.attrs["temperature"]
        self.count = self.store.points("lines") if "lines" in self.store.groups else 0

    def partition(self, temperatures: np.ndarray) -> np.ndarray:
        states = self.states
        return partition_function(
            states["excitation"].values, states["degeneracy"].values, temperatures
        )

    def chunks(self) -> Iterator[Chunk]:
        energy, weights = self.states["excitation"].values, self.states["degeneracy"].values
        thermal = self.temperature, float(self.partition(np.array([self.temperature]))[0])
        for index in range(self.count and self.store.chunk_count("lines")):
            chunk = self.store.reader("lines")(index)
            if self.temperature != self.states.attrs["temperature"]:
                levels = weights[chunk["upper"] - 1], energy[chunk["lower"] - 1]
                chunk["intensity"] = intensities(
                    chunk["wavenumber"], chunk["einstein_a"], *levels, *thermal
                )
            yield chunk

    def strongest(self, count: int, window: tuple[float, float] = (0, np.inf)) -> Chunk:
        """At most `count` lines within the window, by wavenumber."""
        kept = _NONE
        for chunk in self.chunks():
            inside = (chunk["wavenumber"] >= window[0]) & (chunk["wavenumber"] <= window[1])
            kept = _joined([kept, _taken(chunk, inside)])
            if len(kept["intensity"]) > count:
                kept = _taken(kept, np.sort(np.argpartition(-kept["intensity"], count)[:count]))
        return _ascending(kept)

    def in_order(self, size: int) -> Iterator[Chunk]:
        """All lines by wavenumber, `size` at a time, in as many passes as bounded memory needs."""
        bins = np.linspace(0, self.states.attrs["below"] + 1, 20_001)
        counts = sum(
            (np.histogram(chunk["wavenumber"], bins)[0] for chunk in self.chunks()), 0 * bins[1:]
        )
        steps = np.flatnonzero(np.diff(np.cumsum(counts) // _HELD)) + 1
        for low, high in zip([0, *bins[steps]], [*bins[steps], np.inf], strict=True):
            parts = [
                _taken(c, (c["wavenumber"] >= low) & (c["wavenumber"] < high))
                for c in self.chunks()
            ]
            held = _ascending(_joined([_NONE, *parts]))
            for start in range(0, len(held["upper"]), size):
                yield _taken(held, slice(start, start + size))
