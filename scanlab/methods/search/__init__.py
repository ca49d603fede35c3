"""Finds the best zone in many data sets at once."""
