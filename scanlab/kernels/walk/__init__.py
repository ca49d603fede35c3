"""The walk over the zones. docs/kernels.md works through an example."""
