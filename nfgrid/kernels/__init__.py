"""Runs a JAX function of one grid point over many points, on a CPU or a GPU."""
