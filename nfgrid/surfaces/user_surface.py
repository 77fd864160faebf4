"""A user's potential as a Surface: a JAX or NumPy function, a compiled routine, or ASE's."""

import contextlib
import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from nfgrid.errors import InputError, NfgridError, RunError
from nfgrid.kernels.cache import entry_name, keep, recall
from nfgrid.kernels.deferred import jax
from nfgrid.kernels.lapack import jit_batched
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.calling import Batched, Convention, describe, is_calculator, on_arrays
from nfgrid.surfaces.conventions import detect, on_tracers
from nfgrid.surfaces.faults import check_finite, format_geometry
from nfgrid.surfaces.live_code import LiveCode
from nfgrid.surfaces.separate import Ended, SeparateProcess
from nfgrid.surfaces.user_code import LOCK, UserCode, aside, load_code
from nfgrid.units import ENERGY_UNITS, LENGTH_UNITS

_PIECE = 4096
"""The most geometries in one call, which bounds the memory of a user's temporaries."""
_UNSTATED = Electrons()

_log = logging.getLogger("nfgrid")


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
    electrons: Electrons = _UNSTATED

    @property
    def name(self) -> str:
        return self.code.name

    @property
    def fingerprint(self) -> str:
        elements = [atom.element for atom in self.atoms]
        parts = (self.code.fingerprint, elements, self.length, self.energy, self.salt)
        return hashlib.sha256(repr((parts, self.electrons)).encode()).hexdigest()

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
            with LOCK, aside():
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

    def _failure(self, positions: np.ndarray, error: BaseException) -> NfgridError:
        where = "The geometry was" if len(positions) == 1 else f"The first of {len(positions)} was"
        return (RunError if isinstance(error, Ended) else InputError)(
            f"The potential {self.name} {describe(error)}\n{where}\n"
            f"{format_geometry(self.atoms, positions[0])}\n"
            "It must give one energy for every geometry: return a large finite value where the "
            "surface is not defined, or keep the run away from there with molecule.intervals."
        )


def _function(surface: UserSurface) -> Batched:
    with LOCK:
        return _prepare(surface)


@lru_cache(maxsize=4)
def _process(
    code: UserCode | LiveCode, atoms: tuple[Atom, ...], electrons: Electrons
) -> SeparateProcess:
    return SeparateProcess(code, atoms, electrons)


def _called(
    code: UserCode | LiveCode, atoms: tuple[Atom, ...], electrons: Electrons, convention: Convention
) -> Batched:
    if convention.startswith("jax"):
        return on_tracers(code.resolve(), convention)
    if code.foreign:
        return lambda x: _process(code, atoms, electrons)(convention, x)
    return on_arrays(code.resolve(), convention, atoms, electrons)


@lru_cache(maxsize=32)
def _prepare(surface: UserSurface) -> Batched:
    code, probe = surface.code, np.reshape(surface.probe, (1, -1, 3))
    if code.foreign and not surface.traceable:
        return _called(code, surface.atoms, surface.electrons, surface.convention)
    code.resolve()
    try:
        with code.beside_files(), jax.enable_x64(), aside():
            function = _called(code, surface.atoms, surface.electrons, surface.convention)
            if surface.traceable:
                return jit_batched(function)
            function(probe / surface.length)  # it may read its parameters during the first call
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
    electrons: Electrons = _UNSTATED,
) -> UserSurface:
    """The potential "file.py:name" under `base`, tried out near `probe`, (atoms, 3) in Å."""
    code = load_code(spec, base, files)
    return _surface(code, atoms, probe, length_unit, energy_unit, electrons)


def wrap_function(
    function: Any,
    atoms: tuple[Atom, ...],
    probe: np.ndarray,
    length_unit: str = "angstrom",
    energy_unit: str = "cm-1",
    *,
    name: str = "",
    citation: str = "",
    electrons: Electrons = _UNSTATED,
) -> UserSurface:
    """As `load_surface`, for a function or an ASE calculator of the running program."""
    name = name or getattr(function, "__name__", type(function).__name__)
    code = LiveCode(function, name, is_calculator(function))
    surface = _surface(code, atoms, probe, length_unit, energy_unit, electrons)
    return replace(surface, citation=citation)


def _surface(
    code: UserCode | LiveCode,
    atoms: tuple[Atom, ...],
    probe: np.ndarray,
    length_unit: str,
    energy_unit: str,
    electrons: Electrons,
) -> UserSurface:
    length, energy = _unit(length_unit, LENGTH_UNITS), _unit(energy_unit, ENERGY_UNITS)
    atoms, probe = tuple(atoms), np.asarray(probe, dtype=float)
    if probe.shape != (len(atoms), 3):
        raise InputError(f"The geometry must have the shape {(len(atoms), 3)}, not {probe.shape}.")
    flat = tuple(probe.ravel().tolist())
    target = code.resolve()
    with code.beside_files(), aside():
        calculates = is_calculator(target)
    if calculates:
        if length != 1 or energy not in (1, ENERGY_UNITS["eV"]):
            _log.warning(
                f"{code.name} is an ASE calculator, so it works in Å and eV. "
                "The units given for it are ignored."
            )
        if hasattr(target, "get_initial_charges"):
            electrons = _with_atoms(target, code.name, atoms, electrons)
        surface = UserSurface(code, atoms, "ase", 1.0, ENERGY_UNITS["eV"], flat, "", "", electrons)
        _check_charge_arrives(surface, probe)
        return surface
    if not callable(target):
        raise InputError(
            f"The potential {code.name} is of type {type(target).__name__}. "
            "Name a function of Cartesian positions, or an ASE calculator."
        )
    # Trying JAX means importing it, so a file on which that failed is remembered.
    untraceable = entry_name(f"{code.fingerprint} {len(atoms)}", ".plain")
    try_jax = recall(untraceable) is None
    with code.beside_files(), jax.enable_x64(), aside():
        called = partial(_called, code, atoms, _UNSTATED)
        convention, energies = detect(called, code.name, atoms, probe, length, energy, try_jax)
    if try_jax and isinstance(code, UserCode) and not convention.startswith("jax"):
        keep(untraceable, b"")
    # A live function can depend on state that its pickle does not show.
    salt = _digits(energies) if isinstance(code, LiveCode) else ""
    return UserSurface(code, atoms, convention, length, energy, flat, salt)


def _digits(energies: np.ndarray) -> str:
    """To ten digits, which every type of CPU agrees on."""
    return " ".join(f"{energy:.9e}" for energy in energies)


def _with_atoms(held: Any, name: str, atoms: tuple[Atom, ...], electrons: Electrons) -> Electrons:
    """Adds the charge of an ASE `Atoms` object, and says if its masses or constraints are lost."""
    ours = [atom.mass for atom in atoms]
    theirs = held.get_masses() if held.has("masses") and len(held) == len(atoms) else ours
    if not np.allclose(theirs, ours, rtol=0, atol=0.01):
        listed = ", ".join(f'"{a.element}@{m:.10g}"' for a, m in zip(atoms, theirs, strict=True))
        _log.warning(
            f"The masses in {name} differ from the molecule's, and are not used. To use them, set "
            f"molecule.atoms = [{listed}]."
        )
    if held.constraints:
        _log.warning(f"The constraints in {name} are not used. Use molecule.frozen for that.")
    charge = held.info.get("charge", round(held.get_initial_charges().sum()) or None)
    if charge is not None and electrons.charge not in (None, charge):
        raise InputError(
            f"{name} has the charge {charge}, but the molecule has {electrons.charge}. Correct "
            f"{name}, or set molecule.charge = {charge}."
        )
    return electrons if charge is None else replace(electrons, charge=int(charge))


def _check_charge_arrives(surface: UserSurface, probe: np.ndarray) -> None:
    """An ion whose energy is that of the neutral molecule has a calculator that was not told."""
    neutral = None
    if charge := surface.electrons.charge:
        with contextlib.suppress(NfgridError):  # then it minds the charge
            neutral = replace(surface, electrons=Electrons(charge=0))(probe[None])
        _prepare.cache_clear()
    if surface(probe[None]) == neutral:
        _log.warning(
            f"{surface.name} gives the same energy with the charge {charge} as with none, so it "
            "does not take the charge from the atoms. Make sure that the calculator itself is set "
            "up for this ion."
        )


def _unit(name: str, units: Mapping[str, float]) -> float:
    for known, factor in units.items():
        if known.lower() == name.strip().lower():
            return factor
    raise InputError(f"The unit {name!r} is unknown. Use one of {', '.join(units)}.")
