"""Circles that are made around one centre, used, and dropped."""
