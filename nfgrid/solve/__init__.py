"""Eigensolvers, training, error estimates and assignment."""
