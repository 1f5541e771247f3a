"""Where tasks run: this process, Dask workers or batch jobs."""
