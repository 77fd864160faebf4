"""The `electronic` table of a recipe."""

from nfgrid.settings_base import Settings


class ElectronicSettings(Settings):
    """One-electron problems, with a flow on the radial coordinate."""
