"""Results on disk: the output folder, and the data from which a plan reopens. Private."""
