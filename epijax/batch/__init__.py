"""Many locations: keys, devices, workers, Dask, resuming, progress and the compilation cache. Internal."""
