"""Running a plan: chunks, workers, executors and Dask."""
