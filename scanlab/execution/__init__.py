"""Dask graphs, deployments, retries and progress."""
