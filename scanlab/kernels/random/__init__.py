"""Random streams, and the samplers that turn them into counts."""
