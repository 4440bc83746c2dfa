"""X in bands of rows, on Dask's workers."""
