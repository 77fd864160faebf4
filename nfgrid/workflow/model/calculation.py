"""A force field's levels: what is asked, what is found, and what the user must be told."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.errors import InputError
from nfgrid.files import shipped
from nfgrid.forcefield.field import ForceField
from nfgrid.forcefield.holes import Hole, find_hole
from nfgrid.forcefield.labels import block_names, labels, mode_names
from nfgrid.formats.force_field_file import read_force_field
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.ladder.block import Block
from nfgrid.ladder.rounds import Levels, converge
from nfgrid.ladder.seeds import harmonic_states
from nfgrid.settings.model import SHIPPED_FIELDS
from nfgrid.settings.vibrational import TOLERANCE, SolveSettings
from nfgrid.workflow.setup import STATES

_log = logging.getLogger("nfgrid")

_METHOD = "J. H. Fetherolf and T. C. Berkelbach, J. Chem. Phys. 154, 074104 (2021)"
_SOURCES = {
    "ch3cn": [
        "D. Bégué, P. Carbonnière and C. Pouchan, J. Phys. Chem. A 109, 4611 (2005)",
        "G. Avila and T. Carrington, J. Chem. Phys. 134, 054126 (2011)",
    ],
    "c2h4": [
        "T. Delahaye, A. Nikitin, M. Rey, P. G. Szalay and V. G. Tyuterev, J. Chem. Phys. 141, "
        "104301 (2014)",
        "M. Sibaev and D. L. Crittenden, J. Comput. Chem. 36 (2015)",
    ],
}
_ADVICE = {
    "functions": "Raise solve.max_functions or solve.tolerance, or ask for fewer states.",
    "memory": "A larger basis would not fit in memory. Ask for fewer states.",
}


def load_field(name: str, base: Path) -> ForceField:
    """A shipped force field, or the one in a file."""
    if name.lower() in SHIPPED_FIELDS:
        return read_force_field(shipped.DATA / f"{name.lower()}.csv")
    return read_force_field(base / Path(name).expanduser())


def citations(name: str) -> list[str]:
    return [_METHOD, *_SOURCES.get(name.lower(), ())]


@dataclass(frozen=True, eq=False)
class Calculation:
    """A force field, and the levels that are asked of it."""

    field: ForceField
    settings: SolveSettings

    @property
    def states(self) -> int:
        return self.settings.states or STATES

    @property
    def tolerance(self) -> float:
        return self.settings.tolerance or TOLERANCE

    @cached_property
    def _reach(self) -> float:
        """How high V must rise to hold the highest state, in the harmonic approximation."""
        wavenumbers = self.field.wavenumbers
        quanta = harmonic_states(wavenumbers, self.states)[0][self.states - 1]
        return float(wavenumbers @ quanta + wavenumbers.min() / 2)

    @cached_property
    def hole(self) -> Hole | None:
        return find_hole(self.field, self._reach)

    def describe(self) -> list[str]:
        """The lines that open a run. It warns of, or refuses, a field that cannot be trusted."""
        field, hole = self.field, self.hole
        lines = [
            f"Force field: {len(field.names)} modes, {len(field.degrees):,} terms up to degree "
            f"{field.degrees.max()}, {len(block_names(field)):,} symmetry blocks",
            f"Harmonic wavenumbers (cm⁻¹): {self._legend}",
            f"Wanted: {self.states} states to {self.tolerance:g} cm⁻¹, in at most "
            f"{self.settings.max_functions:,} functions",
        ]
        if self.states > self.settings.max_functions:
            raise InputError("solve.states is above solve.max_functions. Raise the latter.")
        if field.wavenumbers.max() < 10:
            _log.warning("No harmonic wavenumber reaches 10 cm⁻¹. Are the coefficients in cm⁻¹?")
        if hole is None:
            return lines
        along = f"along {', '.join(hole.modes)}"
        beyond = f"beyond a barrier of about {hole.barrier:,.0f} cm⁻¹ {along}"
        if np.isfinite(hole.depth):
            _log.warning(
                f"The force field has another well, at {hole.depth:z,.0f} cm⁻¹ or lower, {beyond}. "
                "Only the states that reach the well at the origin are sure to be found."
            )
        elif hole.barrier < field.wavenumbers.min() / 2:
            raise InputError(
                f"The force field holds no state: it falls without end {beyond}. Check that the "
                "coordinates are dimensionless, and that each coefficient includes its factorials."
            )
        else:
            lines.append(
                f"The polynomial falls without end {beyond}. The levels are those of its well."
            )
            if hole.barrier < self._reach:
                _log.warning(
                    f"The force field falls without end {beyond}, which is below the highest "
                    "states. They may not exist. Ask for fewer states."
                )
        return lines

    @property
    def _legend(self) -> str:
        modes = zip(mode_names(self.field), self.field.wavenumbers, strict=True)
        return ", ".join(dict.fromkeys(f"{name} {omega:.1f}" for name, omega in modes))

    def converge(
        self,
        executor: Executor,
        checkpoint: Checkpoint | None = None,
        watch: Callable[[list[Block], np.ndarray], bool] | None = None,
    ) -> Levels:
        field, hole = self.field, self.hole
        bounded = hole is None or hole.depth > -field.wavenumbers.max()
        asked = self.states, self.tolerance, executor, self.settings.max_functions, checkpoint
        return converge(field.hamiltonian, field.parities, *asked, bounded=bounded, watch=watch)

    def solve(self, executor: Executor, checkpoint: Checkpoint | None) -> dict[str, xr.Dataset]:
        """The groups of results.zarr. It warns of each level that misses the tolerance."""
        found, field = self.converge(executor, checkpoint), self.field
        self._warn_of_shortfall(found)
        spectrum, names = found.spectrum, block_names(field)
        energies = {
            "energy": found.energies,
            "excitation": found.energies - found.energies[0],
            "variational": spectrum.energies,
            "error": found.errors,
            "residual": spectrum.residuals,
        }
        others = labels(field, found.quanta, spectrum.vectors)
        others["unique"] = others["weight"] > 0.5
        others["symmetry"] = np.array([names[irrep] for irrep in spectrum.irreps], object)
        numbers, rounds = {"state": np.arange(1, self.states + 1)}, len(found.sizes)
        levels = xr.Dataset(
            {
                **{name: ("state", x, {"units": "cm-1"}) for name, x in energies.items()},
                **{name: ("state", values) for name, values in others.items()},
                "vectors": (("function", "state"), spectrum.vectors),
                "quanta": (("function", "axis"), found.quanta),
            },
            numbers,
            {"pmax": rounds},
        )
        levels["modes"].attrs["legend"] = self._legend
        convergence = {
            "coordinates": ("solve", np.full(rounds, "normal", object)),
            "pmax": ("solve", np.arange(1, rounds + 1)),
            "size": ("solve", found.sizes),
            "energy": (("solve", "state"), found.history),
        }
        table = {
            "name": ("axis", np.array(field.names, object)),
            "wavenumber": ("axis", field.wavenumbers),
            "width": ("axis", field.widths),
            "power": (("term", "axis"), field.powers.astype(np.int16)),
            "coefficient": ("term", field.coefficients),
        }
        return {
            "levels": levels,
            "convergence": xr.Dataset(convergence, numbers),
            "force_field": xr.Dataset(table),
        }

    def _warn_of_shortfall(self, found: Levels) -> None:
        short = ~(found.errors <= self.tolerance)
        leak = (
            "A larger basis would fall into a hole of the force field, so these levels have no "
            "limit, and `error` is only a guide. Fewer states may go further."
        )
        other = _ADVICE.get(found.limit, "The basis could not be improved. Raise solve.tolerance.")
        for which, cause in ((short & found.leaks, leak), (short & ~found.leaks, other)):
            if len(states := np.flatnonzero(which) + 1):
                runs = np.split(states, np.flatnonzero(np.diff(states) > 1) + 1)
                _log.warning(
                    "States %s fall short of the tolerance of %g cm⁻¹, with errors up to %.2g. %s",
                    ", ".join(
                        f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs
                    ),
                    self.tolerance,
                    found.errors[which].max(),
                    cause,
                )
