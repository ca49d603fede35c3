"""Searches whose zones depend on the data."""
