"""Roads from GIS layers of lines, and from OSMnx graphs."""
