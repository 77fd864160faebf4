"""Runs chunked work on threads, dask workers and GPUs."""
