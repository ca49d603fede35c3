"""SaTScan's parameter files, as studies."""
