"""Scans whose zones depend on the data. Each maximises the LLR."""
