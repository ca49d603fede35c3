"""Compiled inner loops: random streams, samplers, walks over zones. Arrays in, arrays out."""
