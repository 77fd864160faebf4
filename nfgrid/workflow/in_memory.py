"""A grid that is never written: it offers what a grid store does, and computes its own chunks."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr

from nfgrid.analysis.cuts import cuts_dataset
from nfgrid.analysis.samples import samples_dataset
from nfgrid.flow.flow import Flow
from nfgrid.settings.vibrational import GridSettings
from nfgrid.store.grid import GridStore
from nfgrid.store.reading import Store
from nfgrid.store.schema import Provenance
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.workflow import transfer
from nfgrid.workflow.rules import GridPlan


@dataclass(frozen=True, eq=False)
class _Reader:
    """Keeps each chunk that this process computes. A copy that is sent to a worker starts empty."""

    chunks: transfer.GridChunks
    kept: dict[int, dict[str, np.ndarray]] = field(default_factory=dict)

    def __call__(self, index: int) -> dict[str, np.ndarray]:
        if index not in self.kept:
            self.kept[index] = {k: v for k, v in self.chunks(index).items() if k != "g_matrix"}
        return self.kept[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self.chunks,)


class _Contents:
    """The part of an open store that `GridStore` reads."""

    groups = ("molecule", "basis", "cuts", "grid", "check")

    def __init__(self, grid: "GridInMemory", settings: GridSettings, device: str) -> None:
        self.problem, self.flow, self.plan = grid.problem, grid.flow, grid.plan
        self.provenance, self.chunks = Provenance({}, grid.fingerprint, []), {}
        for name, points in grid.plan.grids.items():
            size = transfer.chunk_size(points.size, settings)
            self.chunks[name] = transfer.GridChunks(
                grid.problem.model, grid.flow, points, size, device
            )
        self.main = _Reader(self.chunks["grid"])

    def dataset(self, group: str) -> xr.Dataset:
        if group == "molecule":
            return transfer.molecule_dataset(self.problem)
        if group == "basis":
            return transfer.basis_dataset(self.problem, self.plan)
        if group == "cuts":
            return cuts_dataset(self.problem, self.flow, self.plan.basis)
        return transfer.tables_dataset(self.problem.model, self.plan.whole, self.chunks[group].grid)

    def reader(self, group: str, *_: Any, **__: Any) -> Any:
        return self.main if group == "grid" else self.chunks[group]

    def points(self, group: str) -> int:
        return self.chunks[group].grid.size

    def chunk_count(self, group: str) -> int:
        return -(-self.chunks[group].grid.size // self.chunks[group].size)


class GridInMemory(GridStore):
    """The grid of a flow in one basis. `inputs` is a text that differs whenever the grid does."""

    def __init__(
        self,
        problem: PreparedMolecule,
        flow: Flow,
        plan: GridPlan,
        settings: GridSettings,
        device: str,
        inputs: str,
    ) -> None:
        self.problem, self.flow, self.plan = problem, flow, plan
        self.basis, self.whole = plan.basis, plan.whole.polyad
        self.fingerprint = hashlib.sha256(inputs.encode()).hexdigest()
        self.describe(cast("Store", _Contents(self, settings, device)), "this Hamiltonian")

    @cached_property
    def samples(self) -> xr.Dataset | None:
        return samples_dataset(self.problem, self.flow)
