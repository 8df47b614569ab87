"""Reading and writing OpenStreetMap data."""
