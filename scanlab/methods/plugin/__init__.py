"""Users' own methods, in Python and in R."""
