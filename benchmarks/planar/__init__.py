"""Benchmarks of the planar schemes."""
