"""Where does a run compute? Threads, dask, memory, progress, checkpoints and its folder."""
