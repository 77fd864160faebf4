"""The Python API: the steps of a run, and the objects that pass between them."""
