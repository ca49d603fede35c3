"""Finds, names and runs the code that users supply."""
