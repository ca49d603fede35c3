"""Joins a store to the measures."""
