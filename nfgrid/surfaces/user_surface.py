"""A user's potential as a Surface: a JAX or NumPy function, a compiled routine, or ASE's."""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from nfgrid.errors import InputError
from nfgrid.kernels.lapack import jit_batched
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.conventions import (
    Batched,
    Convention,
    batched,
    describe,
    detect,
    is_calculator,
)
from nfgrid.surfaces.faults import check_finite, format_geometry
from nfgrid.surfaces.live_code import LiveCode
from nfgrid.surfaces.user_code import LOCK, UserCode, load_code
from nfgrid.units import ENERGY_UNITS, LENGTH_UNITS

_PIECE = 4096
"""The most geometries in one call, which bounds the memory of a user's temporaries."""


@dataclass(frozen=True)
class UserSurface:
    """A user's code with its calling convention, and its units in Å and cm⁻¹."""

    code: UserCode | LiveCode
    atoms: tuple[Atom, ...]
    convention: Convention
    length: float
    energy: float
    probe: tuple[float, ...] = field(compare=False, repr=False)
    salt: str = field(default="", repr=False)
    citation: str = ""

    @property
    def name(self) -> str:
        return self.code.name

    @property
    def fingerprint(self) -> str:
        elements = [atom.element for atom in self.atoms]
        parts = (self.code.fingerprint, elements, self.length, self.energy, self.salt)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def traceable(self) -> bool:
        return self.convention.startswith("jax")

    def __call__(self, positions: Any) -> Any:
        """Energies (points,) in cm⁻¹ at positions (points, atoms, 3) in Å.

        Concrete positions give a NumPy array that is checked to be finite. Tracers cannot be.
        """
        if self.traceable and isinstance(positions, jax.core.Tracer):
            return _function(self)(positions / self.length) * self.energy
        energies = self.unchecked(positions)
        check_finite(self.name, self.atoms, positions, energies)
        return energies

    def unchecked(self, positions: Any) -> np.ndarray:
        """As a call with concrete positions, but NaN and infinite energies are passed on."""
        positions = np.asarray(positions, dtype=float)
        energies = np.empty(len(positions))
        for start in range(0, len(positions), _PIECE):
            energies[start : start + _PIECE] = self._piece(positions[start : start + _PIECE])
        return energies * self.energy

    def _piece(self, positions: np.ndarray) -> np.ndarray:
        function = _function(self)
        try:
            return self._run(function, positions)
        except (Exception, SystemExit) as error:
            culprit, cause = self._isolate(function, positions, error)
            raise self._failure(culprit, cause) from cause

    def _run(self, function: Batched, positions: np.ndarray) -> np.ndarray:
        count = len(positions)
        with jax.enable_x64(), np.errstate(all="ignore"):
            if self.traceable:
                # Three sizes serve every call, so there are at most three compilations.
                size = next(size for size in (16, 256, _PIECE) if size >= count)
                padded = np.pad(positions, [(0, size - count), (0, 0), (0, 0)], mode="edge")
                return np.asarray(function(padded / self.length))[:count]
            with LOCK:
                return np.array(function(positions / self.length))

    def _isolate(
        self, function: Batched, positions: np.ndarray, error: BaseException
    ) -> tuple[np.ndarray, BaseException]:
        """Halve a batch that failed, down to one geometry that fails."""
        for half in np.array_split(positions, 2) if len(positions) > 1 else ():
            try:
                self._run(function, half)
            except (Exception, SystemExit) as again:
                return self._isolate(function, half, again)
        return positions, error

    def _failure(self, positions: np.ndarray, error: BaseException) -> InputError:
        where = "The geometry was" if len(positions) == 1 else f"The first of {len(positions)} was"
        return InputError(
            f"The potential {self.name} {describe(error)}\n{where}\n"
            f"{format_geometry(self.atoms, positions[0])}\n"
            "It must give one energy for every geometry: return a large finite value where the "
            "surface is not defined."
        )


def _function(surface: UserSurface) -> Batched:
    with LOCK:
        return _prepare(surface)


@lru_cache(maxsize=32)
def _prepare(surface: UserSurface) -> Batched:
    target = surface.code.resolve()
    probe = np.reshape(surface.probe, (1, -1, 3))
    try:
        with surface.code.beside_files(), jax.enable_x64():
            function = batched(target, surface.convention, surface.atoms)
            if surface.traceable:
                return jit_batched(function)
            # Fortran routines often read their parameters during the first call.
            function(probe / surface.length)
            return function
    except (Exception, SystemExit) as error:
        raise surface._failure(probe, error) from error


def load_surface(
    spec: str,
    base: Path,
    atoms: tuple[Atom, ...],
    probe: np.ndarray,
    length_unit: str = "angstrom",
    energy_unit: str = "cm-1",
    files: tuple[str, ...] = (),
) -> UserSurface:
    """The potential "file.py:name" under `base`, tried out near `probe`, (atoms, 3) in Å."""
    return _surface(load_code(spec, base, files), atoms, probe, length_unit, energy_unit)


def wrap_function(
    function: Any,
    atoms: tuple[Atom, ...],
    probe: np.ndarray,
    length_unit: str = "angstrom",
    energy_unit: str = "cm-1",
    *,
    name: str = "",
    citation: str = "",
) -> UserSurface:
    """As `load_surface`, for a function or an ASE calculator of the running program."""
    code = LiveCode(function, name or getattr(function, "__name__", type(function).__name__))
    return replace(_surface(code, atoms, probe, length_unit, energy_unit), citation=citation)


def _surface(
    code: UserCode | LiveCode,
    atoms: tuple[Atom, ...],
    probe: np.ndarray,
    length_unit: str,
    energy_unit: str,
) -> UserSurface:
    length, energy = _unit(length_unit, LENGTH_UNITS), _unit(energy_unit, ENERGY_UNITS)
    atoms, probe = tuple(atoms), np.asarray(probe, dtype=float)
    if probe.shape != (len(atoms), 3):
        raise InputError(f"The geometry must have the shape {(len(atoms), 3)}, not {probe.shape}.")
    flat = tuple(probe.ravel().tolist())
    target = code.resolve()
    if is_calculator(target):
        if length != 1 or energy not in (1, ENERGY_UNITS["eV"]):
            logging.getLogger("nfgrid").warning(
                f"{code.name} is an ASE calculator, so it works in Å and eV. "
                "The units given for it are ignored."
            )
        surface = UserSurface(code, atoms, "ase", 1.0, ENERGY_UNITS["eV"], flat)
        surface(probe[None])
        return surface
    if not callable(target):
        raise InputError(
            f"The potential {code.name} is of type {type(target).__name__}. "
            "Name a function of Cartesian positions, or an ASE calculator."
        )
    with code.beside_files(), jax.enable_x64():
        convention, energies = detect(target, code.name, atoms, probe, length, energy)
    # A live function can depend on state that its pickle does not show.
    salt = energies.tobytes().hex() if isinstance(code, LiveCode) else ""
    return UserSurface(code, atoms, convention, length, energy, flat, salt)


def _unit(name: str, units: Mapping[str, float]) -> float:
    for known, factor in units.items():
        if known.lower() == name.strip().lower():
            return factor
    raise InputError(f"The unit {name!r} is unknown. Use one of {', '.join(units)}.")
