"""Invertible maps from the basis's coordinates q to the molecule's coordinates r."""
