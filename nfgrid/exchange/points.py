"""The geometries at which a grid store needs energies, numbered through all its groups."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nfgrid.store import metadata
from nfgrid.store.grid import GridStore


class Points:
    """`spans` holds the numbers of each group's points, from 0."""

    def __init__(self, source: str | Path) -> None:
        self.source, self.grid = source, GridStore(source)
        store = self.grid.store
        groups = sorted(group for group in store.groups if "potential" in store.arrays(group))
        self.spans: dict[str, slice] = {}
        self.count = 0
        for group in groups:
            chunked = store.reader(group).arrays
            size = store.points(group) if chunked else int(self.used(group).sum())
            self.spans[group] = slice(self.count, self.count + size)
            self.count += size
        geometries = [store.arrays(group)["positions"].checksums for group in groups]
        self.mark = metadata.digest(geometries)[:8]
        rotor = store.dataset("rotor").attrs if "rotor" in store.groups else {}
        self.charge: int = rotor.get("charge", 0)
        self.elements = [
            re.findall("[A-Z][a-z]?", "H" if label in ("D", "T") else label)[0]
            for label in self.grid.molecule["atom"].values
        ]

    def name(self, number: int) -> str:
        return f"g{self.mark}_{number + 1}"

    def used(self, group: str) -> np.ndarray:
        """Where a group that is not chunked has points. NaN pads the rest of its arrays."""
        return ~np.isnan(self.grid.store.arrays(group)["potential"].read())

    def chunks(self, variable: str) -> Iterator[np.ndarray]:
        for group in self.spans:
            stored = self.grid.store.arrays(group)[variable]
            if stored.array.chunked:
                yield from map(stored.read, range(stored.array.chunk_count))
            else:
                yield stored.read()[self.used(group)]

    def whole(self, variable: str) -> np.ndarray:
        return np.concatenate(list(self.chunks(variable)))
