"""Writes the grid store of a frozen flow: one task evaluates and writes each chunk."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.analysis.cuts import contracted, cuts_dataset
from nfgrid.analysis.samples import samples_dataset
from nfgrid.basis.index_set import places
from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import Quadrature
from nfgrid.basis.selected import Selected
from nfgrid.errors import SolveError, StoreError
from nfgrid.flow.flow import Flow
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.operators.fields import Model, fields
from nfgrid.operators.gpu.fields import stored_fields
from nfgrid.operators.reference import reference_frequencies
from nfgrid.runtime.reuse import has_same_energies, identity, spare_exported
from nfgrid.settings.vibrational import GridSettings
from nfgrid.store.flows import flow_dataset
from nfgrid.store.reading import open_store
from nfgrid.store.tools import verify
from nfgrid.store.writing import ChunkedWriter, Layout, Provenance, Sink
from nfgrid.survey.chains import is_chain
from nfgrid.survey.prepared import Extras, PreparedMolecule
from nfgrid.workflow.rules import GridPlan, polyad_plan

_CHUNK, _LARGE_CHUNK = 50_000, 120_000
"""Each chunk pays for a whole matrix, so a grid of a million points has larger ones."""


def chunk_size(points: int, settings: GridSettings) -> int:
    """By default an even number of equal chunks. It does not depend on who computes them."""
    most = min(max(points // 8, _CHUNK), _LARGE_CHUNK)
    return settings.chunk or -(-points // (2 * -(-points // (2 * most))))


def padded(arrays: list[np.ndarray]) -> np.ndarray:
    """Arrays of different shapes, stacked, with NaN beyond the end of each."""
    stack = np.full((len(arrays), *np.max([a.shape for a in arrays], axis=0)), np.nan)
    for row, array in zip(stack, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return stack


def molecule_dataset(problem: PreparedMolecule) -> xr.Dataset:
    molecule, found, model = problem.molecule, problem.survey, problem.model
    variables = {
        "atom": ("atom", np.array([atom.label for atom in molecule.atoms], object)),
        "mass": ("atom", [atom.mass for atom in molecule.atoms]),
        "coordinate": ("coordinate", np.array(molecule.coordinates.names, object)),
        "kind": ("coordinate", np.array(molecule.coordinates.kinds, object)),
        "low": ("coordinate", model.low),
        "high": ("coordinate", model.high),
        "frequency": ("mode", found.frequencies),
        "well": ("well", np.array(problem.well_names, object)),
        "well_coordinates": (("well", "coordinate"), [well.r for well in found.wells]),
        "well_energy": ("well", [well.energy for well in found.wells]),
        "guard_coordinates": (("coordinate", "knot"), problem.energy_limits.valley_floor[0]),
        "guard_height": (("coordinate", "knot"), problem.energy_limits.valley_floor[1]),
    }
    energy_limits = {"floor": problem.energy_limits.floor, "cap": problem.energy_limits.cap}
    doubts = {"noise": molecule.noise, "warnings": list(molecule.warnings)}
    return xr.Dataset(variables, attrs={"surface": molecule.surface.name} | energy_limits | doubts)


def basis_dataset(problem: PreparedMolecule, plan: GridPlan) -> xr.Dataset:
    basis, polyad = plan.basis, plan.basis.polyad
    variables: dict[str, Any] = {
        "family": ("axis", np.array(basis.families, object)),
        "polyad_weight": ("axis", np.array(polyad.weights)),
        "parity": ("axis", np.array(polyad.parities)),
        "irrep": ("irrep", np.array(problem.irreps, object)),
    }
    if basis.contraction is not None:
        variables["contraction"] = (("axis", "primitive", "degree"), padded([*basis.contraction]))
    if isinstance(polyad, Selected):
        quanta = plan.whole.polyad.quanta
        variables["members"] = (("member", "axis"), quanta.astype(np.int16))
        variables["selected"] = ("member", places(quanta, polyad.quanta) >= 0)
    attributes: dict[str, object] = {"pmax": polyad.pmax, "states": problem.states}
    attributes |= {"group": problem.group.to_text()} if problem.in_full else {}
    attributes |= {"chain": True} if is_chain(problem.molecule) else {}
    attributes |= plan.nested or {}
    attributes |= {"sliced": True} if plan.sliced else {}
    return xr.Dataset(variables, attrs={**attributes, "generators": list(problem.generators)})


def problem_flow_dataset(problem: PreparedMolecule, flow: Flow) -> xr.Dataset:
    coordinates = problem.molecule.coordinates
    return flow_dataset(flow, coordinates.kinds, coordinates.system)


def tables_dataset(model: Model, basis: Basis, grid: Quadrature) -> xr.Dataset:
    tables, dims = padded(list(grid.tables(basis))), ("axis", "degree", "node_index")
    variables = {
        "nodes": (("axis", "node_index"), padded([axis.nodes for axis in grid.axes])),
        "reference": ("axis", reference_frequencies(basis, model.spacings)),
        "values": (dims, tables[:, 0]),
        "derivatives": (dims, tables[:, 1]),
    }
    return xr.Dataset(variables, attrs={"order": list(grid.order)})


@dataclass(frozen=True, eq=False)
class GridChunks:
    """`chunks(index)` is the variables of one chunk of a grid's points."""

    model: Model
    flow: Flow
    grid: Quadrature
    size: int
    device: str
    extras: Extras | None = None

    def __call__(self, index: int) -> dict[str, np.ndarray]:
        node, weight = self.grid.points(index * self.size, (index + 1) * self.size)
        q = self.grid.coordinates(node)
        evaluate = stored_fields if self.device == "gpu" else partial(fields, geometry=True)
        found = evaluate(self.model, self.flow, q)
        broken = ~np.isfinite(found["kinetic"].sum(axis=(1, 2)) + found["drift"].sum(axis=1))
        if broken.any():
            raise SolveError(
                "The kinetic energy is singular at "
                f"{self.model.molecule.describe(found['coordinates'][broken][0])}. Keep the grid "
                "away from there with molecule.intervals, or lower solve.pmax."
            )
        return {
            "node": node,
            "weight": weight,
            **found,
            **(self.extras(found) if self.extras else {}),
        }

    def write(self, sink: Sink, index: int) -> None:
        sink(index, self(index))


def _fingerprint(problem: PreparedMolecule, groups: dict[str, xr.Dataset], sizes: list[int]) -> str:
    """Covers all that a chunk depends on: the surface, the coordinates, the flow and the grid."""
    molecule = problem.molecule
    digest = hashlib.sha256(f"{molecule.surface.fingerprint} {sizes}".encode())
    digest.update(molecule.positions(problem.ranges.centre[None] + 0.01).tobytes())
    for name, dataset in groups.items():
        digest.update(json.dumps([name, dataset.to_dict()], default=str).encode())
    return digest.hexdigest()


def write_grid(
    path: Path,
    problem: PreparedMolecule,
    flow: Flow,
    basis: Basis | GridPlan,
    settings: GridSettings,
    provenance: Provenance,
    executor: Executor,
    levels_only: bool = False,
) -> Path:
    """Writes the store, or what is missing of it. `levels_only` leaves out the check grid."""
    if isinstance(basis, Basis) and problem.contracted and basis.contraction is None:
        basis = contracted(problem, flow, basis)
    plan = polyad_plan(basis, settings) if isinstance(basis, Basis) else basis
    grids = {"grid": plan.grids["grid"]} if levels_only else plan.grids
    d, model = problem.molecule.dimension, problem.model
    sizes = {"coordinate": d, "atom": len(problem.molecule.atoms), "xyz": 3}
    layouts = {n: Layout(g.size, chunk_size(g.size, settings), sizes) for n, g in grids.items()}
    groups = {
        "molecule": molecule_dataset(problem),
        "basis": basis_dataset(problem, plan),
        "flow": problem_flow_dataset(problem, flow),
        **{name: tables_dataset(model, plan.whole, grid) for name, grid in grids.items()},
    }
    extras = {"grid": problem.extras} if problem.extras and "check" in grids else {}
    for name, more in extras.items():
        groups |= more.groups()
        layouts[name] = replace(layouts[name], optional=more.names)
    counts = [n for layout in layouts.values() for n in (layout.points, layout.chunk)]
    job, molecule = provenance.fingerprint, problem.molecule
    provenance = replace(provenance, fingerprint=_fingerprint(problem, groups, counts))
    own = identity(job or provenance.fingerprint, molecule, groups, counts)
    groups["molecule"].attrs["identity"] = own
    try:
        earlier = open_store(path, "grid")
        same = earlier.dataset("molecule").attrs.get("identity") == own
        if same and has_same_energies(earlier, molecule):
            verify(earlier, executor)
            return path
        spare_exported(path, earlier)
    except StoreError:
        pass  # there is nothing whole to reuse

    if "check" in grids or plan.nested:
        groups["cuts"] = cuts_dataset(problem, flow, plan.basis)
        if (samples := samples_dataset(problem, flow)) is not None:
            groups["samples"] = samples
    writer = ChunkedWriter(path, "grid", groups, provenance, layouts)
    executor.require_shared(path.absolute().parent)
    missing = {name: writer.missing(name) for name in grids}
    with task(f"Writing {path.name}", sum(map(len, missing.values()))) as bar:
        for name, grid in grids.items():
            size, sink = layouts[name].chunk, writer.sink(name)
            chunks = GridChunks(model, flow, grid, size, executor.device, extras.get(name))
            work = partial(chunks.write, sink)
            executor.map([("fields", work)], missing[name], lambda *_: bar.advance())
    return writer.finish()
