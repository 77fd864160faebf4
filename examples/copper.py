"""Effective medium theory, from ASE."""

from ase.calculators.emt import EMT

calculator = EMT()
