"""Clusters after the first."""
