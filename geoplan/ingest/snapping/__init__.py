"""Snap points and polygons to the street network, and split its streets at the snapped positions."""
