"""The public functions: their docstrings, and the choice between memory and Dask."""
