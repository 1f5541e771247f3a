"""From a config to a plan, to blocks of trials on Dask, to a Zarr store. Private."""
