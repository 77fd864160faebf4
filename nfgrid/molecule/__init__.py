"""Masses, coordinates, the G-matrix and potential surfaces."""
