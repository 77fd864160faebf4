"""The `electronic` table of a recipe."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from nfgrid.settings.base import Settings, Text

_Family = Literal["hermite", "oscillator", "dunning"]
_Charge = Annotated[float, Field(gt=0, le=200)]
_Length = Annotated[float, Field(ge=-1000, le=1000)]


class ElectronicSettings(Settings):
    """One electron among fixed nuclei, in bohr and hartree, with a flow on its radius."""

    charges: tuple[_Charge, ...] = Field(
        default=(), max_length=20, description="The charge of each nucleus."
    )
    positions: tuple[tuple[_Length, _Length, _Length], ...] | None = Field(
        default=None,
        max_length=20,
        description="The position of each nucleus, in bohr. A lone one is at the origin.",
    )
    potential: Text | None = Field(
        default=None,
        description="A central potential about the origin, added to that of the nuclei: "
        "`carbon_cation`, a table `file.csv`, or `file.py:function`.",
    )
    bases: tuple[_Family, ...] = Field(
        default=("hermite",), min_length=1, description="Radial bases; the best gives the answer."
    )
    compare: tuple[_Family, ...] = Field(
        default=(), description="Further bases, which are only tabulated and plotted."
    )
    sizes: tuple[Annotated[int, Field(ge=1, le=100)], ...] = Field(
        default=(10, 20),
        min_length=1,
        max_length=100,
        description="Numbers of Hermite or oscillator functions for each spherical harmonic.",
    )
    zetas: tuple[Annotated[int, Field(ge=2, le=6)], ...] = Field(
        default=(2, 3, 4, 5, 6),
        min_length=1,
        description="The X of each of Dunning's aug-cc-pVXZ sets: 2 for D, 3 for T, 4 for Q.",
    )
    l_max: int = Field(
        default=3, ge=0, le=60, description="The highest spherical harmonic about the centre."
    )
    radius: float = Field(
        default=200.0, ge=1, le=1e5, description="How far the quadrature reaches, in bohr."
    )

    @model_validator(mode="after")
    def _places_every_nucleus(self) -> Self:
        if not self.charges and self.potential is None:
            raise ValueError("nothing binds the electron; give `charges`, a `potential` or both")
        count = len(self.charges)
        given = min(count, 1) if self.positions is None else len(self.positions)
        if given != count:
            raise ValueError(
                f"`charges` lists {count} nuclei, so `positions` needs {count} rows [x, y, z]"
            )
        return self
