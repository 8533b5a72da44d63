"""Sources, tasks, Dask and results on disk."""
