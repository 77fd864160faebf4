"""A user's dipole: a function of one geometry or of many, or an ASE calculator."""

import hashlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nfgrid.errors import InputError
from nfgrid.kernels.deferred import jax
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.calling import Batched, Convention, describe, is_calculator, on_arrays
from nfgrid.surfaces.faults import format_geometry
from nfgrid.surfaces.separate import SeparateProcess
from nfgrid.surfaces.user_code import LOCK, UserCode, aside
from nfgrid.units import DIPOLE_UNITS

_PIECE = 4096


@dataclass(frozen=True)
class UserDipole:
    """`length` and `unit` are the code's units, in Å and debye."""

    code: UserCode
    atoms: tuple[Atom, ...]
    electrons: Electrons
    length: float
    unit: float
    convention: Convention = "dipoles"
    citation = ""

    @property
    def name(self) -> str:
        return self.code.name

    @property
    def fingerprint(self) -> str:
        parts = (self.code.fingerprint, self.length, self.unit, self.electrons)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        pieces = np.array_split(positions, 1 + len(positions) // _PIECE)
        values = np.concatenate([self._asked(piece) for piece in pieces])
        if len(broken := np.flatnonzero(~np.isfinite(values).all(axis=1))):
            raise self._failure("returned NaN or infinity at", positions[broken[0]])
        return values * self.unit

    def _asked(self, positions: np.ndarray) -> np.ndarray:
        try:
            with (
                LOCK,
                self.code.beside_files(),
                aside(),
                jax.enable_x64(),
                np.errstate(all="ignore"),
            ):
                values = _function(self)(positions / self.length)
        except (Exception, SystemExit) as error:
            raise self._failure(
                f"{describe(error)}\nThe first geometry was", positions[0]
            ) from error
        if values.dtype.kind not in "fiu" or values.shape != (len(positions), 3):
            wrong = (
                f"returned {values.dtype} of shape {values.shape} for {len(positions)} geometries,"
            )
            raise self._failure(f"{wrong} the first of them", positions[0])
        return values

    def _failure(self, what: str, positions: np.ndarray) -> InputError:
        return InputError(
            f"The dipole {self.name} {what}\n{format_geometry(self.atoms, positions)}\n"
            "It must take positions (points, atoms, 3) and return (points, 3), or take (atoms, 3) "
            "and return three numbers, or be an ASE calculator that gives dipole moments."
        )


@lru_cache(maxsize=4)
def _function(dipole: UserDipole) -> Batched:
    if dipole.code.foreign:
        process = SeparateProcess(dipole.code, dipole.atoms, dipole.electrons)
        return lambda positions: process(dipole.convention, positions)
    return on_arrays(dipole.code.resolve(), dipole.convention, dipole.atoms, dipole.electrons)


def detected(dipole: UserDipole, probe: np.ndarray) -> UserDipole:
    """The dipole with the convention that works near `probe`, (atoms, 3) in Å."""
    with dipole.code.beside_files(), aside():
        calculates = is_calculator(dipole.code.resolve())
    if calculates:
        return replace(dipole, convention="ase-dipole", length=1.0, unit=DIPOLE_UNITS["e*angstrom"])
    # A count that matches no other axis exposes a function that mistakes one for another.
    points = probe + np.random.default_rng(0).uniform(-0.02, 0.02, (len(probe) + 4, *probe.shape))
    try:
        together = dipole(points)
    except InputError as refusal:
        single = replace(dipole, convention="dipole")
        try:
            single(points)
        except InputError:
            raise refusal from None
        return single
    alone = np.concatenate([dipole(one[None]) for one in points])
    if not np.allclose(alone, together, rtol=0, atol=1e-4 * np.abs(together).max() + 1e-9):
        raise InputError(
            f"The dipole {dipole.name} gives other values for several geometries than for each "
            "alone. Look for a sum or a norm without its axis."
        )
    return dipole
