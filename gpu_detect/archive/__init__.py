"""Plans, Dask, checkpoints and results: `scan`."""
