"""Excited vibrational states in coordinates that a normalizing flow learns."""
