"""The `study` table of a recipe."""

from nfgrid.settings_base import Settings


class StudySettings(Settings):
    """Analyses that compare several runs."""
