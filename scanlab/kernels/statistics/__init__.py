"""Kernels that one statistic or another needs besides the walk."""
