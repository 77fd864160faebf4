"""Pointwise fields, and their contraction to a matrix or a product H·x."""
