"""Operators, costs and batches whose work runs as Dask tasks."""
