"""What nfgrid needs of a potential energy surface."""

from typing import Any, Protocol


class Surface(Protocol):
    """Energy as a function of Cartesian positions. Instances are hashable and can be pickled."""

    @property
    def name(self) -> str:
        """What messages and reports call the surface."""

    @property
    def citation(self) -> str:
        """Whom to cite for it, or an empty string."""

    @property
    def fingerprint(self) -> str:
        """A text that changes whenever the energies could."""

    @property
    def traceable(self) -> bool:
        """Whether JAX can trace and differentiate the surface; if not, it takes NumPy arrays."""

    def __call__(self, positions: Any) -> Any:
        """Energies (points,) in cm⁻¹ at positions (points, atoms, 3) in Å."""
