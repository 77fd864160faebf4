"""The [rotation] and [spectrum] tables of a recipe."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from nfgrid.settings.base import Positive, Settings, Text

MAX_J = 100_000


class RotationSettings(Settings):
    """The rotating levels. `solve.tolerance` holds for them, and nfgrid finds `solve.states`."""

    jmax: int = Field(default=0, ge=0, le=MAX_J, description="The highest J.")
    below: float | None = Field(
        default=None,
        ge=1,
        le=1e6,
        description="Every level up to this excitation is found, in cm⁻¹; by default that of the "
        "highest of `solve.states`.",
    )


class SpectrumSettings(Settings):
    """The lines' intensities, and how the report draws them. It needs `molecule.dipole`."""

    temperature: float = Field(default=296.0, ge=0.1, le=1e5, description="In K.")
    window: tuple[Annotated[float, Field(ge=0)], Positive] | None = Field(
        default=None,
        description="The `[low, high]` wavenumbers that are drawn; by default those of the "
        "measured spectrum, or all.",
    )
    width: Positive | None = Field(
        default=None,
        description="A drawn line's half width at half maximum, in cm⁻¹; by default a thousandth "
        "of the window.",
    )
    profile: Literal["gaussian", "lorentzian"] = Field(
        default="gaussian", description="A drawn line's shape."
    )
    measured: Text | None = Field(
        default=None,
        description="A file of two columns, wavenumber and absorption, to lay over the spectrum.",
    )

    @field_validator("window")
    @classmethod
    def _low_before_high(cls, window: Any) -> Any:
        if window is not None and not window[0] < window[1]:
            raise ValueError(f"{list(window)} is not a window; write [low, high]")
        return window
