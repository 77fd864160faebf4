"""The stages of a run, from settings to stores."""
