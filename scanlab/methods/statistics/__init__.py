"""A file for each built-in statistic."""
