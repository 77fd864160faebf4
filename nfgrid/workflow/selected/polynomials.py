"""Levels from a grid store of nested nodes, whose fields are read as polynomials."""

import logging
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from nfgrid.basis.index_set import places
from nfgrid.basis.nested import node_costs
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.progress import task
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.expansion import Field, Interpolation
from nfgrid.operators.fields import form
from nfgrid.settings.base import MAX_FUNCTIONS
from nfgrid.store.grid import GridStore
from nfgrid.workflow.labelling import levels_dataset

if TYPE_CHECKING:
    from nfgrid.ladder.rounds import Levels
    from nfgrid.ladder.terms import Terms

_log = logging.getLogger("nfgrid")

BASIS_SHARE = 0.4
"""Of the tolerance. The rest is left for the polynomials."""
_ROUGH = 3.0
_SLIGHT = 3e-4
"""Functions with smaller coefficients are left out when grids are compared."""
_LEAST_TERM = 0.02
"""Times the tolerance. A smaller term is dropped, even if it acts on the wanted states."""
_RARER = 3.0
"""With each quantum beyond those of the wanted states, amplitudes fall about this many times."""
_OF_COARSEST = 0.25
"""One step of the budget may change a level little by chance. This share of two steps may not."""


def _upper_form(reader: Any, limits: EnergyLimits, index: int) -> tuple[np.ndarray, np.ndarray]:
    chunk = reader(index)
    potential = limits(chunk["potential"], chunk["coordinates"])
    whole = form(np.ones(len(potential)), chunk["kinetic"], chunk["drift"], potential)
    return chunk["node"], whole[:, *np.triu_indices(whole.shape[1])]


def _fields(
    interpolation: Interpolation, least: float, batch: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> list[Field]:
    places, masks, values = batch
    found = []
    for (row, column), coefficients in zip(places, interpolation(values, masks).T, strict=True):
        kept = np.flatnonzero(np.abs(coefficients) > least)
        found.append(Field(row - 1, column - 1, interpolation.degrees[kept], coefficients[kept]))
    return found


@dataclass(frozen=True, eq=False)
class Polynomials:
    """The Hamiltonian of a store, for `states` levels within `tolerance`."""

    store: GridStore
    states: int
    tolerance: float
    executor: Executor

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        """q, and the upper triangle of the form."""
        source = self.store.store
        reader = source.reader("grid", ("node", "coordinates", "kinetic", "drift", "potential"))
        step = ("form", partial(_upper_form, reader, self.store.energy_limits))
        parts = self.executor.map([step], range(source.chunk_count("grid")))
        node, values = map(np.concatenate, zip(*parts, strict=True))
        return np.take_along_axis(source.dataset("grid")["nodes"].values.T, node, 0), values

    def terms(self, coarser: int = 0) -> "Terms":
        """From the points of a budget that is lower by `coarser`, and then with fewer terms too."""
        from nfgrid.ladder.ordering import normal_ordered

        (q, values), attributes = self._points, self.store.description.attrs
        rows = np.flatnonzero(node_costs(q, attributes["costs"]) <= attributes["budget"] - coarser)
        parities = self.store.basis.polyad.parities
        pairs = np.column_stack(np.triu_indices(len(parities) + 1))
        masks = np.bitwise_xor.reduce(np.array([0, *parities])[pairs], axis=1)
        least = _LEAST_TERM * self.tolerance * (2 if coarser else 1)
        with task("Interpolating the fields"):
            step = partial(_fields, Interpolation(q[rows], parities), least / 10)
            batches = [
                (pairs[k : k + 8], masks[k : k + 8], values[rows, k : k + 8])
                for k in range(0, len(pairs), 8)
            ]
            local = self.executor.in_process
            found = (
                self.executor.map([("interpolate", step)], batches) if local else map(step, batches)
            )
            beyond = (np.arange(20) - attributes["quanta"]).clip(0)
            return normal_ordered((one for part in found for one in part), least * _RARER**beyond)

    @cached_property
    def _finest(self) -> "Terms":
        return self.terms()

    @cached_property
    def _checks(self) -> list["Terms"]:
        return [self._finest, self.terms(1), self.terms(2)]

    def solve(
        self, most: int = MAX_FUNCTIONS, checkpoint: Checkpoint | None = None, rough: bool = False
    ) -> "Levels":
        from nfgrid.ladder.rounds import converge

        parities = np.array(self.store.basis.polyad.parities)
        aim = max(_ROUGH, self.tolerance) if rough else BASIS_SHARE * self.tolerance
        return converge(self._finest, parities, self.states, aim, self.executor, most, checkpoint)

    def errors(self, found: "Levels") -> np.ndarray:
        """How far these states' levels may be off because the polynomials end where they do."""
        from nfgrid.ladder.couplings import expectations

        rows = np.abs(found.spectrum.vectors).max(axis=1) > _SLIGHT
        states = (
            found.quanta[rows],
            found.spectrum.vectors[rows],
            self.executor,
            1e-3 * self.tolerance,
        )
        checks = self._checks
        with task("Checking on coarser grids"):
            own, coarser, coarsest = (expectations(terms, *states) for terms in checks)
        errors = np.maximum(np.abs(coarser - own), _OF_COARSEST * np.abs(coarsest - own))
        return np.maximum(errors, np.median(errors))

    def levels(self, found: "Levels", errors: np.ndarray) -> xr.Dataset:
        if found.leaks.any():
            _log.warning(
                "The polynomials of the surface have a hole that states %s come near, so their "
                "basis could not grow. Ask for fewer states, or freeze the softest coordinate.",
                ", ".join(map(str, np.flatnonzero(found.leaks) + 1)),
            )
        store = self.store.with_quanta(found.quanta)
        basis = store.basis.polyad
        vectors = np.zeros((basis.size, self.states))
        vectors[places(found.quanta, basis.quanta)] = found.spectrum.vectors
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(self.states)])
        spectrum = found.spectrum._replace(vectors=vectors, residuals=0 * errors)
        wells = np.ones((1, self.states))
        return levels_dataset(
            store, basis.pmax, spectrum, (found.errors, errors), wells, found.energies
        ).assign_attrs(polynomials=self.store.store.points("grid"))
