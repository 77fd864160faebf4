"""The tables of a recipe, and their checks."""
