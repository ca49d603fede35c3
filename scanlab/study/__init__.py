"""The study file, and its expansion into scenarios and chunks."""
