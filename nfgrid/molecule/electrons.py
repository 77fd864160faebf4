"""The charge and spin of a molecule, as a structure file or a recipe states them."""

from dataclasses import dataclass
from typing import Any

SPIN_KEYS = ("multiplicity", "mult", "spin_multiplicity", "uhf", "unpaired", "spin")


@dataclass(frozen=True)
class Electrons:
    """What is not stated is None or empty. An ASE calculator receives all of it."""

    charge: int | None = None
    multiplicity: int | None = None
    """2S + 1."""
    charges: tuple[float, ...] = ()
    """Of each atom, as ASE's initial charges."""
    moments: tuple[float, ...] = ()
    """Of each atom, as ASE's initial magnetic moments."""
    info: tuple[tuple[str, Any], ...] = ()
    """The keys and values on an extended XYZ file's comment line."""

    @property
    def without_spin(self) -> tuple[tuple[str, Any], ...]:
        """The `info` that still holds when the spin is changed."""
        return tuple((key, value) for key, value in self.info if key.lower() not in SPIN_KEYS)
