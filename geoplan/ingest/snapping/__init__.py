"""Where on the streets a point or a polygon belongs, and the graph that has a node at each such spot."""
