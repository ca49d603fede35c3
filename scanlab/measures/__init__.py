"""Measures of a test's performance, with Monte Carlo standard errors. No files, no simulation."""
