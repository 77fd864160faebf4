"""What a job needs of the machine, worked out before any long work."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from nfgrid.basis.count import basis_size
from nfgrid.basis.polyad import Basis
from nfgrid.errors import InputError
from nfgrid.host.executor import Capacity
from nfgrid.runtime.capacity import free_disk, require_task_memory
from nfgrid.runtime.limits import LEAST_MEMORY, WORKER_MEMORY, gigabytes, memory_limit
from nfgrid.settings.base import MAX_FUNCTIONS
from nfgrid.settings.vibrational import GridSettings
from nfgrid.solve.spectrum import CLIENT_BYTES, TASK_BYTES, chosen_solver, matrix_elements
from nfgrid.workflow.rules import GridPlan, polyad_plan
from nfgrid.workflow.transfer import chunk_size

MOST_POINTS = 2_000_000_000
NESTED = "solve.states, or raise solve.tolerance"
_PER_TERM = 1500
"""The bytes for each polynomial: its triangles, its coefficients and its ladder operators."""


@dataclass(frozen=True)
class Needs:
    """Of one basis. `key` is what to lower if it does not fit. Sizes are in bytes."""

    key: str
    pmax: int
    functions: int
    points: int
    solver: str
    memory: float
    disk: float

    def __str__(self) -> str:
        disk = f", {gigabytes(self.disk)} of disk" if self.disk else ""
        if self.key == NESTED:
            return f"{self.points:,} nested points, about {gigabytes(self.memory)} of memory{disk}"
        return (
            f"P = {self.pmax}: {self.functions:,} functions, {self.points:,} points, "
            f"{self.solver} solver, about {gigabytes(self.memory)} of memory{disk}"
        )

    def in_memory(self) -> "Needs":
        """The same job with its grid held in memory, without the check grid and the G-matrix."""
        return replace(self, memory=self.memory + self.disk / 2, disk=0)

    def require(self, folder: Path) -> None:
        existing, free = free_disk(folder)
        if self.memory > (limit := memory_limit()).size:
            lack = str(limit)
        elif self.disk > free:
            lack = f"{existing} has {gigabytes(free)} free"
        elif self.points > MOST_POINTS:
            lack = f"a grid may have {MOST_POINTS:,} points"
        else:
            return
        other = ', or set solve.solver = "auto"' if self.key == "solve.pmax" else ""
        other = other if self.solver != "matrix-free" else ""
        raise InputError(
            f"The job does not fit. It needs {self}, and {lack}. Lower {self.key}{other}."
        )


def fits(require: Callable[[], None], quietly: bool = False) -> bool:
    """Whether a check of some needs passes. Its refusal is only a warning."""
    try:
        require()
    except InputError as refusal:
        if not quietly:
            logging.getLogger("nfgrid").warning("%s", refusal)
        return False
    return True


def require_countable(key: str, basis: Basis) -> None:
    """Refuses a basis that could not even be listed."""
    polyad = basis.polyad
    if (size := basis_size(polyad.weights, polyad.pmax)) > MAX_FUNCTIONS:
        raise InputError(
            f"The basis at P = {polyad.pmax} has {size:,} functions, and the limit is "
            f"{MAX_FUNCTIONS:,}. Lower {key}."
        )


def _per_point(d: int, atoms: int) -> int:
    return 8 * (2 * d * d + 2 * d + 3 * atoms + 2) + 2 * d


def _memory(basis: Basis, solver: str, states: int, chunk: int, room: Capacity) -> float:
    polyad, d = basis.polyad, len(basis.families)
    slots = max(room.local_tasks, 1)
    chunks = slots * chunk * 8 * 8 * (d + 1) ** 2
    vectors = 8 * polyad.size * states * (14 + 4 * slots)
    elements = 0 if solver == "matrix-free" else matrix_elements(polyad)
    matrices = elements * (CLIENT_BYTES + TASK_BYTES * slots)
    require_task_memory(chunks / slots + TASK_BYTES * elements, room)
    return LEAST_MEMORY + WORKER_MEMORY * room.local_workers + chunks + vectors + matrices


def training_needs(basis: Basis, points: int, states: int, room: Capacity) -> Needs:
    polyad = basis.polyad
    memory = _memory(basis, "dense", states, min(points, 100_000), room)
    held = 3 * points * (11 * len(basis.families) + 30)
    return Needs("train.pmax", polyad.pmax, polyad.size, points, "dense", memory + held, 0)


def solving_needs(
    basis: Basis, atoms: int, settings: GridSettings, solver: str, states: int, room: Capacity
) -> Needs:
    """Of writing a grid store and solving it."""
    require_countable("solve.pmax", basis)
    return planned_needs(polyad_plan(basis, settings), atoms, settings, solver, states, room)


def planned_needs(
    plan: GridPlan, atoms: int, settings: GridSettings, solver: str, states: int, room: Capacity
) -> Needs:
    if plan.nested:
        return nested_needs(plan.basis, plan.grids["grid"].size, atoms, room)
    basis, grids, polyad = plan.basis, plan.grids, plan.basis.polyad
    points = grids["grid"].size
    solver = "matrix-free" if plan.sliced else chosen_solver(polyad, solver, states, room)
    memory = _memory(basis, solver, states, min(points, chunk_size(points, settings)), room)
    margin = 8 * (plan.whole.polyad.size - polyad.size) * states * (8 + 4 * room.local_tasks)
    held = plan.sliced * points * 9 * (len(basis.families) + 1) ** 2  # while a chain is iterated
    memory += max(margin, held)
    disk = sum(grid.size for grid in grids.values()) * _per_point(len(basis.families), atoms)
    disk += 8 * 4 * polyad.size * states
    key = "solve.pmax" if plan.whole is basis else "solve.max_functions"
    return Needs(key, polyad.pmax, polyad.size, points, solver, memory, disk)


def nested_needs(basis: Basis, points: int, atoms: int, room: Capacity) -> Needs:
    """Of the polynomials of a nested grid. The basis then grows only as far as memory allows."""
    d, images = len(basis.families), 1 << max(basis.polyad.parities).bit_length()
    fields = 3 * 4 * (d + 1) * (d + 2) * points
    memory = (
        LEAST_MEMORY + WORKER_MEMORY * room.local_workers + fields + _PER_TERM * images * points
    )
    return Needs(NESTED, 0, 0, points, "", memory, points * _per_point(d, atoms))


def reading_needs(
    basis: Basis, points: int, chunk: int, solver: str, states: int, room: Capacity
) -> Needs:
    """Of solving a store that exists."""
    polyad, solver = basis.polyad, chosen_solver(basis.polyad, solver, states, room)
    memory = _memory(basis, solver, states, chunk, room)
    return Needs("solve.pmax", polyad.pmax, polyad.size, points, solver, memory, 0)
