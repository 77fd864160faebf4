"""The `model` table of a recipe."""

from pydantic import Field

from nfgrid.settings.base import Settings, Text

SHIPPED_FIELDS = ("ch3cn", "c2h4")


class ModelSettings(Settings):
    """A force field in dimensionless normal coordinates, in place of `[molecule]`."""

    force_field: Text = Field(
        description="A CSV file with a column of powers for each mode, and then `coefficient` in "
        "cm⁻¹; or `ch3cn` or `c2h4`."
    )
    degree: int | None = Field(
        default=None, ge=2, description="Terms of a higher degree are left out; by default none."
    )
