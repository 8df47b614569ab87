"""Graphs and shortest paths. Knows nothing of depots or files."""
