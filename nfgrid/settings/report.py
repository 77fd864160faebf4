"""The [report] table of a recipe."""

from pydantic import Field

from nfgrid.settings.base import Settings, States


class ReportSettings(Settings):
    """What report.html shows. Repeating a run with other values redraws it in the same folder."""

    states: tuple[States, ...] | None = Field(
        default=None,
        max_length=24,
        description="The states whose densities are drawn, numbered from 1; by default six.",
    )
