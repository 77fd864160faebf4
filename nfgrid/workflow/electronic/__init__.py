"""The stages of an electronic run."""
