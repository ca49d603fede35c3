"""Generators: from a scenario to its counts and its truth."""
